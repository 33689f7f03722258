// The stages of tests/guests/sdk-tour, in TypeScript.

import {
  AttemptFailure,
  batchStage,
  Blob,
  GroupFailure,
  log,
  Model,
  RecordFailure,
  stage,
} from "#rayorch";

export const echo = stage({ inputs: { value: "any" }, output: "any", run: ({ value }) => value });

export const scale = stage({
  inputs: { number: "number", offset: "number?" },
  output: { scaled: "number", positive: "boolean" },
  config: { factor: 1 },
  run({ number, offset = 0 }, { factor }) {
    const scaled = number * factor + offset;
    return { scaled, positive: scaled > 0 };
  },
});

export const words = stage({
  inputs: { text: "text", separator: "text?" },
  output: "list",
  run: async ({ text, separator = " " }) => text.split(separator),
});

export const shout = stage({
  inputs: { file: "blob" },
  output: "blob",
  run({ file }) {
    log.info(`read ${file.size} bytes`);
    return Blob.write(file.text().toUpperCase());
  },
});

export const peek = stage({
  inputs: { file: "blob" },
  output: "bytes",
  run: ({ file }) => file.read(1, 3),
});

export const fail = stage({
  inputs: { how: "text" },
  output: "text",
  run({ how }) {
    if (how === "record") throw new RecordFailure("a bad record");
    if (how === "group") throw new GroupFailure("a bad group");
    if (how === "attempt") throw new AttemptFailure("a bad moment");
    return how;
  },
});

export const parse = batchStage({
  inputs: { text: "text" },
  output: "number",
  run: (grains) => grains.map(({ text }) => Number(BigInt(text))),
});

export const total = batchStage({
  inputs: { number: "number" },
  output: "number",
  init: () => ({ total: 0 }),
  run: (grains, state) => grains.map(({ number }) => (state.total += number)),
});

export const orient = stage({
  inputs: { channels: "number" },
  output: "map",
  run({ channels }) {
    const model = new Model("orientation");
    const data = new Float32Array(channels * 224 * 224).map((_, index) => (index % 97) / 64);
    const [output] = Object.values(model.run([{ dims: [1, channels, 224, 224], data }]));
    return { dims: output.dims, scores: output.data, labels: model.metadata("character") };
  },
});

export const get = stage({
  inputs: { url: "text" },
  output: "text",
  run: async ({ url }) => (await fetch(url)).text(),
});
