// Uses every name in rayorch.h of the C SDK 0.1.0. It must compile and link. Nothing here runs.

#include "rayorch.h"

#ifndef RAYORCH_H
#error "the header's guard has changed"
#endif

#define HAS_TYPE(value, ...) _Static_assert(_Generic(value, __VA_ARGS__: 1, default: 0), #value)

// A member of exactly this type.
#define MEMBER(type, name, ...) HAS_TYPE(&((type *)0)->name, __typeof__(__VA_ARGS__) *)

// Plugins initialise structs by position, so members keep their order, with only padding between.
#define END(type, name) (offsetof(type, name) + sizeof(((type *)0)->name))
#define FIRST(type, name, ...)                                                                     \
  MEMBER(type, name, __VA_ARGS__);                                                                 \
  _Static_assert(offsetof(type, name) == 0, #name)
#define NEXT(type, previous, name, ...)                                                            \
  MEMBER(type, name, __VA_ARGS__);                                                                 \
  _Static_assert(offsetof(type, name) - END(type, previous) < _Alignof(__VA_ARGS__), #name)

FIRST(ro_span, data, const char *);
NEXT(ro_span, data, length, size_t);

FIRST(ro_blob, id, uint64_t);

FIRST(ro_items, items, ro_value *);
NEXT(ro_items, items, count, size_t);

FIRST(ro_entries, entries, ro_entry *);
NEXT(ro_entries, entries, count, size_t);

FIRST(struct ro_value, kind, ro_kind);
MEMBER(ro_value, boolean, bool);
NEXT(ro_value, kind, integer, int64_t);
MEMBER(ro_value, natural, uint64_t);
MEMBER(ro_value, real, double);
MEMBER(ro_value, span, ro_span);
MEMBER(ro_value, array, ro_items);
MEMBER(ro_value, map, ro_entries);
MEMBER(ro_value, blob, ro_blob);

FIRST(struct ro_entry, key, ro_span);
NEXT(ro_entry, key, value, ro_value);

FIRST(ro_tensor, name, const char *);
NEXT(ro_tensor, name, type, ro_element);
NEXT(ro_tensor, type, rank, size_t);
NEXT(ro_tensor, rank, dims, uint32_t[RO_MAX_RANK]);
NEXT(ro_tensor, dims, data, const void *);

FIRST(ro_tensors, tensors, ro_tensor *);
NEXT(ro_tensors, tensors, count, size_t);

FIRST(ro_port, name, const char *);
NEXT(ro_port, name, shape, ro_shape);
NEXT(ro_port, shape, optional, bool);

FIRST(ro_grain, in, const ro_value *);
NEXT(ro_grain, in, out, ro_value *);

FIRST(struct ro_stage, name, const char *);
NEXT(ro_stage, name, inputs, ro_port[RO_MAX_PORTS]);
NEXT(ro_stage, inputs, outputs, ro_port[RO_MAX_PORTS]);
NEXT(ro_stage, outputs, config, const char *[RO_MAX_CONFIG_KEYS]);
NEXT(ro_stage, config, init, void (*)(ro_value));
NEXT(ro_stage, init, run, void (*)(const ro_value *, ro_value *));
NEXT(ro_stage, run, run_batch, void (*)(const ro_grain *, size_t));
MEMBER(ro_stage, next, ro_stage *);

_Static_assert(RO_NULL == 0 && RO_BOOL == 1 && RO_INT == 2 && RO_UINT == 3 && RO_FLOAT == 4 &&
                   RO_TEXT == 5 && RO_BYTES == 6 && RO_ARRAY == 7 && RO_MAP == 8 && RO_BLOB == 9,
               "ro_kind");
_Static_assert(RO_DEBUG == 0 && RO_INFO == 1 && RO_WARN == 2 && RO_ERROR == 3, "ro_level");
_Static_assert(RO_F16 == 0 && RO_F32 == 1 && RO_F64 == 2 && RO_BF16 == 3 && RO_U8 == 4 &&
                   RO_I32 == 5 && RO_I64 == 6,
               "ro_element");
_Static_assert(RO_ANY == 0 && RO_BOOLEAN == 1 && RO_LIST == 2, "ro_shape");

#if RO_MAX_RANK < 8 || RO_MAX_PORTS < 16 || RO_MAX_CONFIG_KEYS < 32
#error "a limit may rise, but not fall"
#endif

// A function of exactly this type. Exporting its address makes the linker look for a definition.
#define FUNCTION(result, name, ...)                                                                \
  HAS_TYPE(&name, result (*)(__VA_ARGS__));                                                        \
  __attribute__((export_name("address_of_" #name))) uintptr_t address_of_##name(void) {            \
    return (uintptr_t)&name;                                                                       \
  }

FUNCTION(ro_value, ro_null, void)
FUNCTION(ro_value, ro_bool, bool)
FUNCTION(ro_value, ro_int, int64_t)
FUNCTION(ro_value, ro_float, double)
FUNCTION(ro_value, ro_text, const char *, size_t)
FUNCTION(ro_value, ro_format, const char *, ...)
FUNCTION(ro_value, ro_bytes, const void *, size_t)
FUNCTION(ro_value, ro_array, void)
FUNCTION(ro_value, ro_map, void)
FUNCTION(void, ro_push, ro_value *, ro_value)
FUNCTION(void, ro_set, ro_value *, const char *, ro_value)
FUNCTION(bool, ro_as_bool, ro_value)
FUNCTION(int64_t, ro_as_int, ro_value)
FUNCTION(double, ro_as_float, ro_value)
FUNCTION(ro_span, ro_as_text, ro_value)
FUNCTION(ro_span, ro_as_bytes, ro_value)
FUNCTION(ro_items, ro_as_array, ro_value)
FUNCTION(ro_value, ro_get, ro_value, const char *, ro_value)
FUNCTION(void *, ro_alloc, size_t, size_t)
FUNCTION(ro_value, ro_blob_write, const void *, size_t)
FUNCTION(uint64_t, ro_blob_size, ro_value)
FUNCTION(ro_span, ro_blob_read, ro_value, uint64_t, size_t)
FUNCTION(void, ro_fail_record, const char *, ...)
FUNCTION(void, ro_fail_group, const char *, ...)
FUNCTION(void, ro_fail_attempt, const char *, ...)
FUNCTION(bool, ro_failed, void)
FUNCTION(void, ro_log, ro_level, const char *, ...)
FUNCTION(ro_tensors, ro_infer, const char *, const ro_tensor *, size_t)
FUNCTION(size_t, ro_element_count, const ro_tensor *)
FUNCTION(ro_value, ro_model_metadata, const char *, const char *)
FUNCTION(ro_value, ro_model_asset, const char *, const char *)
FUNCTION(void, ro_register, ro_stage *)

void own_message(int code, const char *format, ...) RO_PRINTF(2);

static void start(ro_value config) {}
static void one(const ro_value *in, ro_value *out) {}
static void many(const ro_grain *grains, size_t count) {}

RO_STAGE(one, .inputs = {{"text"}, {"limit", .optional = true}}, .outputs = {{"keep", RO_BOOLEAN}},
         .config = {"key"}, .init = start, .run = one)
RO_STAGE(many, .inputs = {{"items", RO_LIST, true}}, .outputs = {{"output"}}, .run_batch = many)
