#include <ctype.h>

#include "rayorch.h"

static int64_t min_words;

static void configure(ro_value config) {
  min_words = ro_as_int(ro_get(config, "min_words", ro_int(5)));
}

// Whether a text is worth keeping.
static void long_enough(const ro_value *in, ro_value *out) {
  ro_span text = ro_as_text(in[0]);
  int64_t words = 0;
  bool after_space = true;
  for (size_t i = 0; i < text.length; i++) {
    bool space = isspace((unsigned char)text.data[i]);
    words += after_space && !space;
    after_space = space;
  }
  out[0] = ro_bool(words >= min_words);
}

RO_STAGE(long_enough, .inputs = {{"text"}}, .outputs = {{"keep", RO_BOOLEAN}},
         .config = {"min_words"}, .init = configure, .run = long_enough)
