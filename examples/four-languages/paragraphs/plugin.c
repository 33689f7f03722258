#include "rayorch.h"

// Cuts a text file at its blank lines.
static void paragraphs(const ro_value *in, ro_value *out) {
  ro_span file = ro_blob_read(in[0], 0, SIZE_MAX);
  out[0] = ro_array();
  size_t start = 0;
  for (size_t i = 1; i < file.length; i++) {
    if (i + 1 == file.length || (file.data[i - 1] == '\n' && file.data[i] == '\n')) {
      ro_push(&out[0], ro_text(file.data + start, i + 1 - start));
      start = i + 1;
    }
  }
}

RO_STAGE(paragraphs, .inputs = {{"file"}}, .outputs = {{"paragraphs", RO_LIST}}, .run = paragraphs)
