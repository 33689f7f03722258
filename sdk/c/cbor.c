// Encodes and decodes the CBOR values that a stage exchanges with the host.

#include <math.h>
#include <string.h>

#include "internal.h"

enum { UNSIGNED, NEGATIVE, BYTES, TEXT, ARRAY, MAP, TAG, SIMPLE };
enum { FALSE = 20, TRUE, NONE, ONE_BYTE = 24, HALF, SINGLE, DOUBLE, INDEFINITE = 31 };
enum { BREAK = 0xff, BLOB_TAG = 29282 };

static ro_value read_simple(unsigned info, uint64_t bits) {
  if (info == HALF) {
    int exponent = (bits >> 10) & 31, fraction = bits & 1023;
    double magnitude = exponent == 31 ? (fraction ? NAN : INFINITY)
                       : exponent     ? ldexp(1024 + fraction, exponent - 25)
                                      : ldexp(fraction, -24);
    return ro_float(bits >> 15 ? -magnitude : magnitude);
  }
  union {
    uint64_t bits;
    float single;
    double real;
  } number = {bits};
  if (info == SINGLE || info == DOUBLE) {
    return ro_float(info == SINGLE ? number.single : number.real);
  }
  return info == NONE ? ro_null() : ro_bool(info == TRUE);
}

// The host has validated the CBOR and limited its nesting, so this checks no bounds and no depth.
static ro_value read_value(const uint8_t **at) {
  unsigned major = **at >> 5, info = **at & 31;
  uint64_t number = info < ONE_BYTE ? info : 0;
  ++*at;
  if (info >= ONE_BYTE && info < INDEFINITE) {
    for (int left = 1 << (info - ONE_BYTE); left > 0; left--) {
      number = number << 8 | *(*at)++;
    }
  }

  switch (major) {
  case UNSIGNED:
    return (ro_value){number > INT64_MAX ? RO_UINT : RO_INT, .natural = number};
  case NEGATIVE:
    return number > INT64_MAX ? ro_float(-1 - (double)number) : ro_int(-1 - (int64_t)number);
  case BYTES:
    *at += number;
    return ro_bytes(*at - number, (size_t)number);
  case TEXT:
    *at += number;
    return (ro_value){RO_TEXT, .span = ro_copy_text(*at - number, (size_t)number)};
  case TAG:
    return (ro_value){RO_BLOB, .blob = {read_value(at).natural}};
  case SIMPLE:
    return read_simple(info, number);
  }

  ro_value items = ro_array();
  uint64_t count = major == MAP ? 2 * number : number;
  while (info == INDEFINITE ? **at != BREAK : items.array.count < count) {
    ro_push(&items, read_value(at));
  }
  *at += info == INDEFINITE;
  if (major == ARRAY) {
    return items;
  }
  // ro_set assumes that a map's capacity is its count rounded up to a power of two.
  size_t capacity = 1;
  while (capacity < items.array.count / 2) {
    capacity *= 2;
  }
  ro_entries map = {ro_alloc(capacity, sizeof(ro_entry)), items.array.count / 2};
  for (size_t i = 0; i < map.count; i++) {
    map.entries[i] = (ro_entry){items.array.items[2 * i].span, items.array.items[2 * i + 1]};
  }
  return (ro_value){RO_MAP, .map = map};
}

ro_value ro_decode(const void *encoded) {
  const uint8_t *at = encoded;
  return read_value(&at);
}

typedef struct {
  uint8_t *bytes;
  size_t length, capacity;
} writer;

static uint8_t *claim(writer *out, size_t count) {
  if (count > out->capacity - out->length) {
    out->capacity = 2 * out->length + count + 16;
    out->bytes = ro_realloc(out->bytes, out->capacity);
  }
  out->length += count;
  return out->bytes + out->length - count;
}

static void write_wide(writer *out, unsigned major, unsigned info, uint64_t number) {
  size_t width = info < ONE_BYTE ? 0 : 1u << (info - ONE_BYTE);
  uint8_t *head = claim(out, 1 + width);
  head[0] = (uint8_t)(major << 5 | info);
  for (; width; width--, number >>= 8) {
    head[width] = (uint8_t)number;
  }
}

static void write_head(writer *out, unsigned major, uint64_t number) {
  unsigned wide = ONE_BYTE + (number > UINT8_MAX) + (number > UINT16_MAX) + (number > UINT32_MAX);
  write_wide(out, major, number < ONE_BYTE ? (unsigned)number : wide, number);
}

static void write_span(writer *out, unsigned major, ro_span span) {
  if (major == TEXT && ro_utf8_prefix(span) != span.length) {
    ro_fail_record("an output's text is not UTF-8");
  }
  write_head(out, major, span.length);
  if (span.length) {
    memcpy(claim(out, span.length), span.data, span.length);
  }
}

static void write_value(writer *out, ro_value value) {
  switch (value.kind) {
  case RO_NULL:
    write_head(out, SIMPLE, NONE);
    break;
  case RO_BOOL:
    write_head(out, SIMPLE, value.boolean ? TRUE : FALSE);
    break;
  case RO_INT:
  case RO_UINT: {
    bool negative = value.kind == RO_INT && value.integer < 0;
    write_head(out, negative ? NEGATIVE : UNSIGNED, negative ? ~value.natural : value.natural);
    break;
  }
  case RO_FLOAT:
    write_wide(out, SIMPLE, DOUBLE, value.natural);
    break;
  case RO_TEXT:
  case RO_BYTES:
    write_span(out, value.kind == RO_TEXT ? TEXT : BYTES, value.span);
    break;
  case RO_ARRAY:
    write_head(out, ARRAY, value.array.count);
    for (size_t i = 0; i < value.array.count; i++) {
      write_value(out, value.array.items[i]);
    }
    break;
  case RO_MAP:
    write_head(out, MAP, value.map.count);
    for (size_t i = 0; i < value.map.count; i++) {
      write_span(out, TEXT, value.map.entries[i].key);
      write_value(out, value.map.entries[i].value);
    }
    break;
  case RO_BLOB:
    write_head(out, TAG, BLOB_TAG);
    write_head(out, UNSIGNED, value.blob.id);
    break;
  }
}

ro_abi_list ro_encode(ro_value value) {
  writer out = {0};
  write_value(&out, value);
  return (ro_abi_list){out.bytes, out.length};
}
