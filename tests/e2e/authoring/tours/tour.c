// The stages of tests/guests/sdk-tour, in C, and two more for accessors that only this SDK has.

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "rayorch.h"

static void echo(const ro_value *in, ro_value *out) { out[0] = in[0]; }

RO_STAGE(echo, .inputs = {{"value"}}, .outputs = {{"output"}}, .run = echo)

static int64_t factor;

static void read_factor(ro_value config) {
  factor = ro_as_int(ro_get(config, "factor", ro_int(1)));
}

static void scale(const ro_value *in, ro_value *out) {
  int64_t scaled = ro_as_int(in[0]) * factor + (in[1].kind == RO_NULL ? 0 : ro_as_int(in[1]));
  out[0] = ro_int(scaled);
  out[1] = ro_bool(scaled > 0);
}

RO_STAGE(scale, .inputs = {{"number"}, {"offset", .optional = true}},
         .outputs = {{"scaled"}, {"positive", RO_BOOLEAN}}, .config = {"factor"},
         .init = read_factor, .run = scale)

static void words(const ro_value *in, ro_value *out) {
  const char *separator = in[1].kind == RO_NULL ? " " : ro_as_text(in[1]).data;
  out[0] = ro_array();
  for (const char *word = ro_as_text(in[0]).data; *word;) {
    size_t length = strcspn(word, separator);
    ro_push(&out[0], ro_text(word, length));
    word += length + (word[length] != 0);
  }
}

RO_STAGE(words, .inputs = {{"text"}, {"separator", .optional = true}},
         .outputs = {{"output", RO_LIST}}, .run = words)

static void shout(const ro_value *in, ro_value *out) {
  ro_span text = ro_blob_read(in[0], 0, SIZE_MAX);
  ro_log(RO_INFO, "read %zu bytes", text.length);
  char *loud = ro_alloc(text.length, 1);
  for (size_t i = 0; i < text.length; i++) {
    loud[i] = (char)toupper((unsigned char)text.data[i]);
  }
  out[0] = ro_blob_write(loud, text.length);
}

RO_STAGE(shout, .inputs = {{"file"}}, .outputs = {{"output"}}, .run = shout)

static void peek(const ro_value *in, ro_value *out) {
  ro_span part = ro_blob_read(in[0], 1, 3);
  out[0] = ro_bytes(part.data, part.length);
}

RO_STAGE(peek, .inputs = {{"file"}}, .outputs = {{"output"}}, .run = peek)

static void fail(const ro_value *in, ro_value *out) {
  const char *how = ro_as_text(in[0]).data;
  if (!strcmp(how, "record")) {
    ro_fail_record("a bad record");
  } else if (!strcmp(how, "group")) {
    ro_fail_group("a bad group");
  } else if (!strcmp(how, "attempt")) {
    ro_fail_attempt("a bad moment");
  }
  out[0] = in[0];
}

RO_STAGE(fail, .inputs = {{"how"}}, .outputs = {{"output"}}, .run = fail)

static void parse(const ro_grain *grains, size_t count) {
  for (size_t i = 0; i < count; i++) {
    char *end;
    grains[i].out[0] = ro_int(strtoll(ro_as_text(grains[i].in[0]).data, &end, 10));
    if (*end) {
      ro_fail_record("not a number");
    }
  }
}

RO_STAGE(parse, .inputs = {{"text"}}, .outputs = {{"output"}}, .run_batch = parse)

static void total(const ro_grain *grains, size_t count) {
  static int64_t sum;
  for (size_t i = 0; i < count; i++) {
    grains[i].out[0] = ro_int(sum += ro_as_int(grains[i].in[0]));
  }
}

RO_STAGE(total, .inputs = {{"number"}}, .outputs = {{"output"}}, .run_batch = total)

static void orient(const ro_value *in, ro_value *out) {
  ro_tensor image = {.type = RO_F32, .rank = 4, .dims = {1, (uint32_t)ro_as_int(in[0]), 224, 224}};
  float *pixels = ro_alloc(ro_element_count(&image), sizeof *pixels);
  for (size_t i = 0; i < ro_element_count(&image); i++) {
    pixels[i] = (float)(i % 97) / 64;
  }
  image.data = pixels;
  ro_tensors outputs = ro_infer("orientation", &image, 1);
  if (ro_failed()) {
    return;
  }
  ro_value dims = ro_array(), scores = ro_array();
  for (size_t axis = 0; axis < outputs.tensors->rank; axis++) {
    ro_push(&dims, ro_int(outputs.tensors->dims[axis]));
  }
  for (size_t i = 0; i < ro_element_count(outputs.tensors); i++) {
    ro_push(&scores, ro_float(((const float *)outputs.tensors->data)[i]));
  }
  out[0] = ro_map();
  ro_set(&out[0], "dims", dims);
  ro_set(&out[0], "scores", scores);
  ro_set(&out[0], "labels", ro_model_metadata("orientation", "character"));
}

RO_STAGE(orient, .inputs = {{"channels"}}, .outputs = {{"output"}}, .run = orient)

static void sum(const ro_value *in, ro_value *out) {
  ro_items numbers = ro_as_array(in[0]);
  double result = 0;
  for (size_t i = 0; i < numbers.count; i++) {
    result += ro_as_float(numbers.items[i]);
  }
  out[0] = ro_float(ro_as_bool(in[1]) ? -result : result);
}

RO_STAGE(sum, .inputs = {{"numbers"}, {"negate"}}, .outputs = {{"output"}}, .run = sum)

static void asset(const ro_value *in, ro_value *out) {
  ro_span bytes = ro_as_bytes(ro_model_asset("orientation", ro_as_text(in[0]).data));
  out[0] = ro_text(bytes.data, bytes.length);
}

RO_STAGE(asset, .inputs = {{"file"}}, .outputs = {{"output"}}, .run = asset)
