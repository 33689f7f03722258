// Inference through wasi-nn.

#include <string.h>

#include "internal.h"

#define NN(interface) "wasi:nn/" interface "@0.2.0-rc-2024-10-28"
#define MODELS "rayorch:stage/models@0.1.0"

typedef int32_t handle;

typedef struct {
  ro_abi_list name;
  handle tensor;
} named_tensor;

enum { INVALID_ARGUMENT = 0, TOO_LARGE = 5 };

RO_IMPORT(NN("tensor"), "[constructor]tensor")
handle ro_nn_tensor(const uint32_t *dims, size_t rank, ro_element, const void *data, size_t bytes);
RO_IMPORT(NN("tensor"), "[method]tensor.dimensions") void ro_nn_dims(handle, ro_abi_list *out);
RO_IMPORT(NN("tensor"), "[method]tensor.ty") ro_element ro_nn_type(handle);
RO_IMPORT(NN("tensor"), "[method]tensor.data") void ro_nn_data(handle, ro_abi_list *out);
RO_IMPORT(NN("tensor"), "[resource-drop]tensor") void ro_nn_drop_tensor(handle);
RO_IMPORT(NN("graph"), "load-by-name") void ro_nn_load(const char *, size_t, ro_abi_variant *out);
RO_IMPORT(NN("graph"), "[method]graph.init-execution-context")
void ro_nn_context(handle graph, ro_abi_variant *out);
RO_IMPORT(NN("inference"), "[method]graph-execution-context.compute")
void ro_nn_compute(handle context, const named_tensor *inputs, size_t count, ro_abi_variant *out);
RO_IMPORT(NN("errors"), "[method]error.code") int ro_nn_error_code(handle);
RO_IMPORT(NN("errors"), "[method]error.data") void ro_nn_error_data(handle, ro_abi_list *out);
RO_IMPORT(NN("errors"), "[resource-drop]error") void ro_nn_drop_error(handle);
RO_IMPORT(MODELS, "metadata")
void ro_host_metadata(const char *, size_t, const char *, size_t, ro_abi_variant *out);
RO_IMPORT(MODELS, "asset")
void ro_host_asset(const char *, size_t, const char *, size_t, ro_abi_variant *out);

static ro_span own_text(ro_abi_list text) {
  return ro_copy_text(ro_adopt(&ro_scratch, text), text.count);
}

static bool succeeded(const char *model, ro_abi_variant result) {
  if (result.tag == 0) {
    return true;
  }
  ro_abi_list message;
  ro_nn_error_data(result.handle, &message);
  int code = ro_nn_error_code(result.handle);
  ro_nn_drop_error(result.handle);
  bool bad_input = code == INVALID_ARGUMENT || code == TOO_LARGE;
  (bad_input ? ro_fail_record : ro_fail_attempt)("model `%s`: %s", model, own_text(message).data);
  return false;
}

typedef struct loaded {
  struct loaded *next;
  handle context;
  char name[];
} loaded;

static loaded *load(const char *model) {
  static loaded *all;
  for (loaded *known = all; known; known = known->next) {
    if (!strcmp(known->name, model)) {
      return known;
    }
  }
  ro_abi_variant result;
  ro_nn_load(model, strlen(model), &result);
  if (!succeeded(model, result)) {
    return NULL;
  }
  ro_nn_context(result.handle, &result);
  if (!succeeded(model, result)) {
    return NULL;
  }
  loaded *added = ro_realloc(NULL, sizeof(loaded) + strlen(model) + 1);
  added->next = all;
  added->context = result.handle;
  strcpy(added->name, model);
  return all = added;
}

size_t ro_element_count(const ro_tensor *tensor) {
  size_t count = 1;
  for (size_t axis = 0; axis < tensor->rank; axis++) {
    count *= tensor->dims[axis];
  }
  return count;
}

static named_tensor send(const ro_tensor *input, size_t position) {
  static const size_t widths[] = {2, 4, 8, 2, 1, 4, 8};
  const char *name = input->name ? input->name : ro_format("%zu", position).span.data;
  size_t bytes = ro_element_count(input) * widths[input->type];
  handle tensor = ro_nn_tensor(input->dims, input->rank, input->type, input->data, bytes);
  return (named_tensor){{(void *)name, strlen(name)}, tensor};
}

static ro_tensor receive(named_tensor output) {
  ro_abi_list dims, data;
  ro_nn_dims(output.tensor, &dims);
  ro_nn_data(output.tensor, &data);
  ro_tensor tensor = {own_text(output.name).data, ro_nn_type(output.tensor), dims.count,
                      .data = ro_adopt(&ro_scratch, data)};
  ro_nn_drop_tensor(output.tensor);
  if (tensor.rank > RO_MAX_RANK) {
    ro_fail_record("the output `%s` has over %d axes", tensor.name, RO_MAX_RANK);
    tensor.rank = 0;
  }
  memcpy(tensor.dims, ro_adopt(&ro_scratch, dims), tensor.rank * sizeof(uint32_t));
  return tensor;
}

ro_tensors ro_infer(const char *model, const ro_tensor *inputs, size_t count) {
  ro_tensors outputs = {NULL, 0};
  loaded *found = ro_failed() ? NULL : load(model);
  if (!found) {
    return outputs;
  }
  named_tensor *named = ro_alloc(count, sizeof *named);
  for (size_t i = 0; i < count; i++) {
    named[i] = send(&inputs[i], i);
  }
  ro_abi_variant result;
  ro_nn_compute(found->context, named, count, &result);
  if (!succeeded(model, result)) {
    return outputs;
  }
  named = ro_adopt(&ro_scratch, result.list);
  outputs.tensors = ro_alloc(result.list.count, sizeof(ro_tensor));
  for (size_t i = 0; i < result.list.count; i++) {
    outputs.tensors[i] = receive(named[i]);
  }
  outputs.count = ro_failed() ? 0 : result.list.count;
  return outputs;
}

ro_value ro_model_metadata(const char *model, const char *key) {
  ro_abi_variant found;
  ro_host_metadata(model, strlen(model), key, strlen(key), &found);
  return found.tag ? (ro_value){RO_TEXT, .span = own_text(found.list)} : ro_null();
}

ro_value ro_model_asset(const char *model, const char *file) {
  ro_abi_variant found;
  ro_host_asset(model, strlen(model), file, strlen(file), &found);
  return found.tag ? ro_bytes(ro_adopt(&ro_scratch, found.list), found.list.count) : ro_null();
}
