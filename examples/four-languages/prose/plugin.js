import { stage } from "#rayorch";

/** Tells sentences from menus and headings. */
export const is_prose = stage({
  inputs: { paragraph: "text" },
  output: "boolean",
  config: { min_words: 5 },
  run: ({ paragraph }, { min_words }) =>
    /[.!?]$/.test(paragraph) && paragraph.split(" ").length >= min_words,
});
