// Write rayorch-host stages as plain C functions.
//
//   static void is_long(const ro_value *in, ro_value *out) {
//     out[0] = ro_bool(ro_as_text(in[0]).length > 80);
//   }
//
//   RO_STAGE(is_long, .inputs = {{"text"}}, .outputs = {{"keep", RO_BOOLEAN}}, .run = is_long)
//
// A stage is one step of a pipeline. `rayorch-host plugin build` turns the stages into a
// WebAssembly component, called a plugin, which the host runs in a sandbox.
//
// The host starts an instance of the plugin for one stage, gives it the stage's `config` table, and
// then sends it batches of Grains. A Grain is one unit of work, such as one page to read: it has a
// CBOR value for each of the stage's inputs. The SDK decodes those values into `in`, calls your
// function, and encodes what it leaves in `out`. Large payloads stay in the host, and values refer
// to them with an ro_blob.
//
// Memory: the SDK owns all memory that these functions return. It frees that memory once your
// function has returned and its outputs are encoded. The config, and whatever `init` allocates, is
// never freed. Constructors such as ro_text keep your pointer and do not copy, so build outputs in
// memory from ro_alloc and never on the stack.
//
// Failures: the SDK records a Grain's first failure, and ignores later ones and the Grain's
// outputs. An SDK function that fails returns an empty result, so your code may carry on, or check
// ro_failed and return. A Grain does not fail because another one in its batch is bad.
#ifndef RAYORCH_H
#define RAYORCH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define RO_PRINTF(index) __attribute__((format(printf, index, index + 1)))

// Values

typedef enum {
  RO_NULL, // Also an optional input that is absent.
  RO_BOOL,
  RO_INT,
  RO_UINT, // Only above INT64_MAX.
  RO_FLOAT,
  RO_TEXT,
  RO_BYTES,
  RO_ARRAY,
  RO_MAP,
  RO_BLOB,
} ro_kind;

// Text from this header is UTF-8, and is followed by a NUL that `length` does not count.
typedef struct {
  const char *data;
  size_t length;
} ro_span;

// Bytes held by the host. They can be used only until the batch that received or wrote them
// returns.
typedef struct {
  uint64_t id;
} ro_blob;

typedef struct ro_value ro_value;
typedef struct ro_entry ro_entry;

typedef struct {
  ro_value *items;
  size_t count;
} ro_items;

typedef struct {
  ro_entry *entries;
  size_t count;
} ro_entries;

struct ro_value {
  ro_kind kind;
  union {
    bool boolean;
    int64_t integer;
    uint64_t natural;
    double real;
    ro_span span;
    ro_items array;
    ro_entries map;
    ro_blob blob;
  };
};

struct ro_entry {
  ro_span key;
  ro_value value;
};

ro_value ro_null(void);
ro_value ro_bool(bool value);
ro_value ro_int(int64_t value);
ro_value ro_float(double value);
ro_value ro_text(const char *data, size_t length);
ro_value ro_format(const char *format, ...) RO_PRINTF(1);
ro_value ro_bytes(const void *data, size_t length);
ro_value ro_array(void);
ro_value ro_map(void);
// Append an item, and set an entry. `array` and `map` must come from ro_array and ro_map, or from
// an input.
void ro_push(ro_value *array, ro_value item);
void ro_set(ro_value *map, const char *key, ro_value value);

// Each returns what `value` holds, or fails the Grain if it is of another kind. ro_as_float also
// accepts an RO_INT.
bool ro_as_bool(ro_value value);
int64_t ro_as_int(ro_value value);
double ro_as_float(ro_value value);
ro_span ro_as_text(ro_value value);
ro_span ro_as_bytes(ro_value value);
ro_items ro_as_array(ro_value value);
// The entry `key` of a map, or `fallback` if it has none.
ro_value ro_get(ro_value map, const char *key, ro_value fallback);

// Returns zeroed memory for `count` elements of `size` bytes. The SDK frees it.
void *ro_alloc(size_t count, size_t size);

// Blobs

ro_value ro_blob_write(const void *data, size_t length);
uint64_t ro_blob_size(ro_value blob);
// Up to `length` bytes from `offset`; SIZE_MAX reads to the end. No NUL follows them.
ro_span ro_blob_read(ro_value blob, uint64_t offset, size_t length);

// Failures and logging

// Fails this Grain for good, as for a corrupt input. The host does not retry it. In `init`, any
// failure means that the stage cannot start.
void ro_fail_record(const char *format, ...) RO_PRINTF(1);
// Fails this Grain for good, and makes the host skip this step for the unfinished Grains that have
// the same parent, such as the other pages of a PDF.
void ro_fail_group(const char *format, ...) RO_PRINTF(1);
// Reports a transient error, such as a time-out. The host retries the whole batch.
void ro_fail_attempt(const char *format, ...) RO_PRINTF(1);
bool ro_failed(void);

typedef enum { RO_DEBUG, RO_INFO, RO_WARN, RO_ERROR } ro_level;

void ro_log(ro_level level, const char *format, ...) RO_PRINTF(2);

// Models

typedef enum { RO_F16, RO_F32, RO_F64, RO_BF16, RO_U8, RO_I32, RO_I64 } ro_element;

#define RO_MAX_RANK 8

typedef struct {
  const char *name; // If NULL, an input is matched to the model's by its position.
  ro_element type;
  size_t rank;
  uint32_t dims[RO_MAX_RANK];
  const void *data; // Row-major.
} ro_tensor;

typedef struct {
  ro_tensor *tensors;
  size_t count;
} ro_tensors;

// Runs one of the stage's `models`, which loads on first use. After a failure, `count` is 0.
ro_tensors ro_infer(const char *model, const ro_tensor *inputs, size_t count);
size_t ro_element_count(const ro_tensor *tensor);
// Return an entry of the model's metadata as text, and one of its `assets` as bytes. Both return
// null if the model has none of that name.
ro_value ro_model_metadata(const char *model, const char *key);
ro_value ro_model_asset(const char *model, const char *file);

// Stages

#define RO_MAX_PORTS 16
#define RO_MAX_CONFIG_KEYS 32

typedef enum { RO_ANY, RO_BOOLEAN, RO_LIST } ro_shape;

typedef struct {
  const char *name;
  ro_shape shape;
  bool optional;
} ro_port;

typedef struct {
  const ro_value *in;
  ro_value *out;
} ro_grain;

typedef struct ro_stage {
  const char *name;
  ro_port inputs[RO_MAX_PORTS];
  ro_port outputs[RO_MAX_PORTS];
  // The keys that the config may hold.
  const char *config[RO_MAX_CONFIG_KEYS];
  // Optional. Called once for each instance, with the config as a map.
  void (*init)(ro_value config);
  // Give one of these two. If `run_batch` fails, each Grain is run again alone, so that only
  // those at fault fail.
  void (*run)(const ro_value *in, ro_value *out);
  void (*run_batch)(const ro_grain *grains, size_t count);
  struct ro_stage *next;
} ro_stage;

void ro_register(ro_stage *stage);

// Declares the stage `NAME`. The other arguments are fields of ro_stage.
#define RO_STAGE(NAME, ...)                                                                        \
  __attribute__((constructor)) static void ro_register_##NAME(void) {                              \
    static ro_stage stage = {.name = #NAME, __VA_ARGS__};                                          \
    ro_register(&stage);                                                                           \
  }

#endif
