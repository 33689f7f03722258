// The component's exports: the functions `stages`, `init` and `run` of the WIT `stage` interface.
//
// Two scopes own the memory. `ro_scratch` holds what a stage's function uses, and is freed once its
// outputs are encoded. `reply` holds the batch and the result, and is freed when the host calls the
// export's `cabi_post_` function.

#include <stdio.h>
#include <string.h>

#include "internal.h"

#define STAGE "rayorch:stage/stage@0.1.0#"
#define EXPORT(name) __attribute__((export_name(name)))

// The first three values equal the tags of the WIT variant `outcome`.
typedef enum { SUCCESS, RECORD_FAILURE, GROUP_FAILURE, ATTEMPT_FAILURE } verdict;

typedef struct {
  ro_abi_list name;
  uint8_t shape, optional;
} abi_port;

typedef struct {
  uint8_t failed;
  // On success, the input ports and the output ports. On failure, the first is the message.
  ro_abi_list lists[2];
} abi_signature;

static ro_stage *stages, *running;
static size_t input_count, output_count;
static verdict failure;
static ro_abi_list failure_message;
// Freed once the host has read the reply.
static ro_scope reply;

static void *reply_alloc(size_t bytes) { return ro_scope_keep(&reply, ro_realloc(NULL, bytes)); }

static ro_abi_list string(const char *text) { return (ro_abi_list){(void *)text, strlen(text)}; }

static void fail(verdict kind, const char *format, va_list arguments) {
  if (failure == SUCCESS) {
    ro_span text = ro_printable(ro_vformat(format, arguments));
    failure = kind;
    failure_message.data = memcpy(reply_alloc(text.length), text.data, text.length);
    failure_message.count = text.length;
  }
}

#define DEFINE_FAILURE(function, kind)                                                             \
  void function(const char *format, ...) {                                                         \
    va_list arguments;                                                                             \
    va_start(arguments, format);                                                                   \
    fail(kind, format, arguments);                                                                 \
    va_end(arguments);                                                                             \
  }

DEFINE_FAILURE(ro_fail_record, RECORD_FAILURE)
DEFINE_FAILURE(ro_fail_group, GROUP_FAILURE)
DEFINE_FAILURE(ro_fail_attempt, ATTEMPT_FAILURE)

bool ro_failed(void) { return failure != SUCCESS; }

void ro_register(ro_stage *stage) {
  ro_stage **end = &stages;
  while (*end) {
    end = &(*end)->next;
  }
  *end = stage;
}

EXPORT(STAGE "stages") ro_abi_list *ro_export_stages(void) {
  static ro_abi_list result;
  result.count = 0;
  for (ro_stage *stage = stages; stage; stage = stage->next) {
    result.count++;
  }
  ro_abi_list *names = result.data = reply_alloc(result.count * sizeof *names);
  for (ro_stage *stage = stages; stage; stage = stage->next) {
    *names++ = string(stage->name);
  }
  return &result;
}

static ro_abi_list describe(const ro_port *ports) {
  abi_port *described = reply_alloc(RO_MAX_PORTS * sizeof *described);
  size_t count = 0;
  for (; count < RO_MAX_PORTS && ports[count].name; count++) {
    ro_port port = ports[count];
    described[count] = (abi_port){string(port.name), (uint8_t)port.shape, port.optional};
  }
  return (ro_abi_list){described, count};
}

static const char *append_name(const char *list, const char *name) {
  return *list ? ro_format("%s, %s", list, name).span.data : name;
}

static ro_stage *find(const char *name) {
  const char *names = "";
  for (ro_stage *stage = stages; stage; stage = stage->next) {
    if (!strcmp(stage->name, name)) {
      return stage;
    }
    names = append_name(names, stage->name);
  }
  ro_fail_record("no stage `%s`; the plugin has: %s", name, names);
  return NULL;
}

static void check_key(const char *key) {
  const char *keys = "";
  for (size_t i = 0; i < RO_MAX_CONFIG_KEYS && running->config[i]; i++) {
    if (!strcmp(running->config[i], key)) {
      return;
    }
    keys = append_name(keys, running->config[i]);
  }
  ro_fail_record("unknown key `%s`; the keys are: %s", key, *keys ? keys : "none");
}

static void configure(ro_value config) {
  config = config.kind == RO_NULL ? ro_map() : config;
  for (size_t i = 0; ro_expect(config, RO_MAP) && i < config.map.count; i++) {
    check_key(config.map.entries[i].key.data);
  }
  if (running->init && !ro_failed()) {
    running->init(config);
  }
  if (ro_failed()) {
    failure = SUCCESS;
    ro_fail_record("bad config: %.*s", (int)failure_message.count, (char *)failure_message.data);
  }
}

EXPORT(STAGE "init")
abi_signature *ro_export_init(char *name, size_t name_length, void *config, size_t config_length) {
  static abi_signature result;
  (void)config_length;
  running = find(ro_copy_text(name, name_length).data);
  if (running && !running->run == !running->run_batch) {
    ro_fail_record("the stage must have one of `run` and `run_batch`");
  } else if (running) {
    configure(ro_decode(config));
  }
  // Forget these pointers without freeing them: the stage may keep pointers into its config.
  ro_scratch.count = 0;
  if (ro_failed()) {
    result = (abi_signature){true, {failure_message}};
    return &result;
  }
  result = (abi_signature){false, {describe(running->inputs), describe(running->outputs)}};
  input_count = result.lists[0].count;
  output_count = result.lists[1].count;
  return &result;
}

static ro_grain decode_grain(ro_abi_list encoded) {
  const ro_abi_variant *inputs = encoded.data;
  ro_value *values = ro_alloc(input_count + output_count, sizeof *values);
  for (size_t i = 0; i < input_count && i < encoded.count; i++) {
    values[i] = inputs[i].tag ? ro_decode(inputs[i].list.data) : ro_null();
  }
  return (ro_grain){values, values + input_count};
}

static ro_abi_variant encode_outcome(ro_grain grain) {
  ro_abi_list *outputs = reply_alloc(output_count * sizeof *outputs);
  for (size_t i = 0; i < output_count && !ro_failed(); i++) {
    outputs[i] = ro_encode(grain.out[i]);
    ro_scope_keep(&reply, outputs[i].data);
  }
  ro_abi_list values = {outputs, output_count};
  return (ro_abi_variant){(uint8_t)failure, .list = ro_failed() ? failure_message : values};
}

static void run_grains(const ro_abi_list *batch, size_t count, ro_abi_variant *outcomes) {
  failure = SUCCESS;
  ro_grain *grains = ro_alloc(count, sizeof *grains);
  for (size_t i = 0; i < count; i++) {
    grains[i] = decode_grain(batch[i]);
  }
  if (running->run_batch) {
    running->run_batch(grains, count);
  } else {
    running->run(grains->in, grains->out);
  }
  for (size_t i = 0; i < count; i++) {
    outcomes[i] = encode_outcome(grains[i]);
  }
  ro_scope_free(&ro_scratch);
}

EXPORT(STAGE "run") ro_abi_variant *ro_export_run(ro_abi_list *batch, size_t count) {
  static ro_abi_variant result;
  ro_adopt(&reply, (ro_abi_list){batch, count});
  for (size_t i = 0; i < count; i++) {
    ro_abi_variant *inputs = ro_adopt(&reply, batch[i]);
    for (size_t port = 0; port < batch[i].count; port++) {
      if (inputs[port].tag) {
        ro_adopt(&reply, inputs[port].list);
      }
    }
  }

  ro_abi_variant *outcomes = reply_alloc(count * sizeof *outcomes);
  failure = SUCCESS;
  bool together = running->run_batch && count > 1;
  if (together) {
    run_grains(batch, count, outcomes);
  }
  // If the batch failed, run each Grain again alone, so that one bad Grain does not fail the rest.
  if (!together || ro_failed()) {
    for (size_t i = 0; i < count && failure != ATTEMPT_FAILURE; i++) {
      run_grains(&batch[i], 1, &outcomes[i]);
    }
  }
  fflush(stdout);
  bool failed = failure == ATTEMPT_FAILURE;
  result =
      (ro_abi_variant){failed, .list = failed ? failure_message : (ro_abi_list){outcomes, count}};
  return &result;
}

#define FREE_AFTER(function)                                                                       \
  EXPORT("cabi_post_" STAGE #function) void ro_after_##function(void *result) {                    \
    (void)result;                                                                                  \
    ro_scope_free(&reply);                                                                         \
  }

FREE_AFTER(stages)
FREE_AFTER(init)
FREE_AFTER(run)
