// Builds and reads values, and validates UTF-8.

#include <string.h>

#include "internal.h"

ro_value ro_null(void) { return (ro_value){.kind = RO_NULL}; }
ro_value ro_bool(bool value) { return (ro_value){RO_BOOL, .boolean = value}; }
ro_value ro_int(int64_t value) { return (ro_value){RO_INT, .integer = value}; }
ro_value ro_float(double value) { return (ro_value){RO_FLOAT, .real = value}; }
ro_value ro_array(void) { return (ro_value){RO_ARRAY, .array = {NULL, 0}}; }
ro_value ro_map(void) { return (ro_value){RO_MAP, .map = {NULL, 0}}; }

ro_value ro_text(const char *data, size_t length) {
  return (ro_value){RO_TEXT, .span = {data, length}};
}

ro_value ro_bytes(const void *data, size_t length) {
  return (ro_value){RO_BYTES, .span = {data, length}};
}

ro_value ro_format(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  ro_span text = ro_vformat(format, arguments);
  va_end(arguments);
  return ro_text(text.data, text.length);
}

bool ro_expect(ro_value value, ro_kind kind) {
  static const char *const names[] = {
      "null",   "a boolean", "an integer", "an integer above 2^63", "a float", "text", "bytes",
      "a list", "a map",     "a blob",
  };
  if (value.kind != kind) {
    ro_fail_record("expected %s, found %s", names[kind], names[value.kind]);
  }
  return value.kind == kind;
}

bool ro_as_bool(ro_value value) { return ro_expect(value, RO_BOOL) && value.boolean; }
int64_t ro_as_int(ro_value value) { return ro_expect(value, RO_INT) ? value.integer : 0; }

double ro_as_float(ro_value value) {
  if (value.kind == RO_INT) {
    return (double)value.integer;
  }
  return ro_expect(value, RO_FLOAT) ? value.real : 0;
}

ro_span ro_as_text(ro_value value) {
  return ro_expect(value, RO_TEXT) ? value.span : (ro_span){"", 0};
}

ro_span ro_as_bytes(ro_value value) {
  return ro_expect(value, RO_BYTES) ? value.span : (ro_span){"", 0};
}

ro_items ro_as_array(ro_value value) {
  return ro_expect(value, RO_ARRAY) ? value.array : (ro_items){NULL, 0};
}

// Makes room for one more item. An array's capacity is its count rounded up to a power of two, so
// the capacity is not stored, and the array is full when `count` is zero or a power of two.
static void *with_room(void *items, size_t count, size_t size) {
  if (count & (count - 1)) {
    return items;
  }
  void *larger = ro_alloc(count ? 2 * count : 1, size);
  return count ? memcpy(larger, items, count * size) : larger;
}

void ro_push(ro_value *array, ro_value item) {
  if (ro_expect(*array, RO_ARRAY)) {
    array->array.items = with_room(array->array.items, array->array.count, sizeof item);
    array->array.items[array->array.count++] = item;
  }
}

static ro_entry *find(ro_entries map, const char *key) {
  size_t length = strlen(key);
  for (size_t i = 0; i < map.count; i++) {
    if (map.entries[i].key.length == length && !memcmp(map.entries[i].key.data, key, length)) {
      return &map.entries[i];
    }
  }
  return NULL;
}

ro_value ro_get(ro_value map, const char *key, ro_value fallback) {
  ro_entry *entry = ro_expect(map, RO_MAP) ? find(map.map, key) : NULL;
  return entry ? entry->value : fallback;
}

void ro_set(ro_value *map, const char *key, ro_value value) {
  if (!ro_expect(*map, RO_MAP)) {
    return;
  }
  ro_entry *entry = find(map->map, key);
  if (!entry) {
    map->map.entries = with_room(map->map.entries, map->map.count, sizeof *entry);
    entry = &map->map.entries[map->map.count++];
    entry->key = ro_copy_text(key, strlen(key));
  }
  entry->value = value;
}

size_t ro_utf8_prefix(ro_span text) {
  static const uint32_t smallest[] = {0, 0x80, 0x800, 0x10000};
  const uint8_t *bytes = (const uint8_t *)text.data;
  size_t at = 0;
  while (at < text.length) {
    uint8_t first = bytes[at];
    if (first < 0x80) {
      at++;
      continue;
    }
    size_t more = first >= 0xf0 ? 3 : first >= 0xe0 ? 2 : 1;
    if (first < 0xc0 || first > 0xf4 || more >= text.length - at) {
      break;
    }
    uint32_t point = first & (0x3fu >> more);
    for (size_t i = 1; i <= more; i++) {
      if ((bytes[at + i] & 0xc0) != 0x80) {
        return at;
      }
      point = point << 6 | (bytes[at + i] & 0x3fu);
    }
    if (point < smallest[more] || point > 0x10ffff || (point >= 0xd800 && point < 0xe000)) {
      break;
    }
    at += 1 + more;
  }
  return at;
}

ro_span ro_printable(ro_span text) {
  ro_span copy = ro_copy_text(text.data, text.length);
  for (size_t at = ro_utf8_prefix(copy); at < copy.length;) {
    ((char *)copy.data)[at] = '?';
    at += ro_utf8_prefix((ro_span){copy.data + at, copy.length - at});
  }
  return copy;
}
