// What the SDK's own files share. They follow the component model's canonical ABI by hand, so
// that a plugin needs no bindings generator.
#ifndef RAYORCH_INTERNAL_H
#define RAYORCH_INTERNAL_H

#include <stdarg.h>

#include "rayorch.h"

#define RO_IMPORT(interface, name) __attribute__((import_module(interface), import_name(name)))

// The layout of `list<T>` and `string`.
typedef struct {
  void *data;
  size_t count;
} ro_abi_list;

// The layout of an `option`, `result` or `variant` whose payloads are at most a list.
typedef struct {
  uint8_t tag;
  union {
    ro_abi_list list;
    int32_t handle;
  };
} ro_abi_variant;

// Allocations that are freed together.
typedef struct {
  void **pointers;
  size_t count, capacity;
} ro_scope;

// Freed when the stage's function returns.
extern ro_scope ro_scratch;

void *ro_realloc(void *old, size_t size);
void *ro_scope_keep(ro_scope *scope, void *pointer);
void ro_scope_free(ro_scope *scope);
// Makes `scope` free a list that the host allocated through cabi_realloc, and returns its data.
void *ro_adopt(ro_scope *scope, ro_abi_list list);
ro_span ro_copy_text(const void *data, size_t length);
ro_span ro_vformat(const char *format, va_list arguments);
// Fails the Grain unless `value` is of that kind.
bool ro_expect(ro_value value, ro_kind kind);

ro_value ro_decode(const void *encoded);
// The caller frees the result.
ro_abi_list ro_encode(ro_value value);
// How many bytes at the start of `text` are valid UTF-8.
size_t ro_utf8_prefix(ro_span text);
// Returns a copy with `?` for each byte that is not UTF-8. Passing such text to the host traps.
ro_span ro_printable(ro_span text);

#endif
