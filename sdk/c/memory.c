// Allocation. Each pointer is recorded in a scope, and a scope's pointers are freed together.

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

ro_scope ro_scratch;

void *ro_realloc(void *old, size_t size) {
  void *pointer = realloc(old, size ? size : 1);
  if (!pointer) {
    fputs("out of memory\n", stderr);
    abort();
  }
  return pointer;
}

// The host calls this to allocate the lists that it passes in. An empty list gets an aligned dummy
// pointer, which must not be freed.
__attribute__((export_name("cabi_realloc"))) void *cabi_realloc(void *old, size_t old_size,
                                                                size_t align, size_t size) {
  return size ? ro_realloc(old_size ? old : NULL, size) : (void *)align;
}

void *ro_scope_keep(ro_scope *scope, void *pointer) {
  if (scope->count == scope->capacity) {
    scope->capacity = 2 * scope->capacity + 16;
    scope->pointers = ro_realloc(scope->pointers, scope->capacity * sizeof(void *));
  }
  return scope->pointers[scope->count++] = pointer;
}

void ro_scope_free(ro_scope *scope) {
  while (scope->count) {
    free(scope->pointers[--scope->count]);
  }
}

void *ro_adopt(ro_scope *scope, ro_abi_list list) {
  return list.count ? ro_scope_keep(scope, list.data) : list.data;
}

void *ro_alloc(size_t count, size_t size) {
  size_t bytes = size && count > SIZE_MAX / size ? SIZE_MAX : count * size;
  return ro_scope_keep(&ro_scratch, memset(ro_realloc(NULL, bytes), 0, bytes));
}

ro_span ro_copy_text(const void *data, size_t length) {
  return (ro_span){memcpy(ro_alloc(length + 1, 1), data, length), length};
}

ro_span ro_vformat(const char *format, va_list arguments) {
  va_list again;
  va_copy(again, arguments);
  int needed = vsnprintf(NULL, 0, format, arguments);
  size_t length = needed > 0 ? (size_t)needed : 0;
  char *text = ro_alloc(length + 1, 1);
  vsnprintf(text, length + 1, format, again);
  va_end(again);
  return (ro_span){text, length};
}
