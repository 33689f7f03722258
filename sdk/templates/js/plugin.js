import { stage } from "#rayorch";

/** Whether a text is worth keeping. */
export const long_enough = stage({
  inputs: { text: "text" },
  output: "boolean",
  config: { min_words: 5 },
  run: ({ text }, config) => (text.match(/\S+/g) ?? []).length >= config.min_words,
});
