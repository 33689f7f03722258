// Blobs and the log.

#include "internal.h"

#define BLOBS "rayorch:stage/blobs@0.1.0"

RO_IMPORT(BLOBS, "size") uint64_t ro_host_size(uint64_t id);
RO_IMPORT(BLOBS, "read")
void ro_host_read(uint64_t id, uint64_t at, size_t count, ro_abi_list *out);
RO_IMPORT(BLOBS, "write") uint64_t ro_host_write(const void *data, size_t length);
RO_IMPORT("rayorch:stage/log@0.1.0", "write") void ro_host_log(ro_level, const char *, size_t);

ro_value ro_blob_write(const void *data, size_t length) {
  return (ro_value){RO_BLOB, .blob = {ro_host_write(data, length)}};
}

uint64_t ro_blob_size(ro_value blob) {
  return ro_expect(blob, RO_BLOB) ? ro_host_size(blob.blob.id) : 0;
}

ro_span ro_blob_read(ro_value blob, uint64_t offset, size_t length) {
  uint64_t size = ro_blob_size(blob);
  if (offset >= size) {
    return (ro_span){"", 0};
  }
  ro_abi_list bytes;
  ro_host_read(blob.blob.id, offset, size - offset < length ? (size_t)(size - offset) : length,
               &bytes);
  return (ro_span){ro_adopt(&ro_scratch, bytes), bytes.count};
}

void ro_log(ro_level level, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  ro_span message = ro_printable(ro_vformat(format, arguments));
  va_end(arguments);
  ro_host_log(level, message.data, message.length);
}
