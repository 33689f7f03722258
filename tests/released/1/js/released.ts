// Uses every export of the JavaScript SDK 0.1.0. It must pass `tsc --strict`. Nothing here runs.
//
// Each call passes the widest types that the release takes, and each result must fit the type that
// the release returns.

import {
  AttemptFailure,
  batchStage,
  Blob,
  GroupFailure,
  log,
  Model,
  RecordFailure,
  stage,
  type Tensor,
  type Value,
} from "#rayorch";

/** `same<A, B>(true)` compiles if each type is assignable to the other. */
declare function same<A, B>(proof: [A, B] extends [B, A] ? true : false): void;

export function blobs(id: bigint, data: Uint8Array | string, at: number | undefined): void {
  const blob: Blob = new Blob(id);
  Blob.write(data) satisfies Blob;
  blob.id satisfies bigint;
  blob.size satisfies number;
  [blob.read(), blob.read(at), blob.read(at, at)] satisfies Uint8Array[];
  blob.text() satisfies string;
}

export function failures(message: string | undefined, options: ErrorOptions): void {
  for (const Failure of [RecordFailure, GroupFailure, AttemptFailure]) {
    [new Failure(), new Failure(message), new Failure(message, options)] satisfies Error[];
  }
}

export function logs(message: string): void[] {
  return [log.debug(message), log.info(message), log.warn(message), log.error(message)];
}

// Stages both build and read values and tensors, so these types can neither grow nor shrink.
type Plain = null | boolean | number | bigint | string | Uint8Array | Blob;
same<Value, Plain | Value[] | { [key: string]: Value }>(true);

type Data = Uint16Array | Float32Array | Float64Array | Uint8Array | Int32Array | BigInt64Array;
type ElementType = "fp16" | "fp32" | "fp64" | "bf16" | "u8" | "i32" | "i64";
same<Tensor["dims"], number[]>(true);
same<Tensor["data"], Data>(true);
same<Tensor["type"], ElementType | undefined>(true);

export function tensors(dims: number[], data: Data, type: ElementType): Tensor {
  const tensor: Tensor = { dims, data };
  [tensor.dims, tensor.data, tensor.type] = [dims, data, type];
  return tensor;
}

export function models(name: string, inputs: Record<string, Tensor> | Tensor[]): void {
  const model: Model = new Model(name);
  model.name satisfies string;
  model.run(inputs) satisfies Record<string, Tensor>;
  model.metadata(name) satisfies string | undefined;
  model.asset(name) satisfies Uint8Array | undefined;
}

interface Kinds {
  any: Value;
  boolean: boolean;
  number: number;
  text: string;
  bytes: Uint8Array;
  blob: Blob;
  list: Value[];
  map: { [key: string]: Value };
}
type Written = Omit<Kinds, "any" | "list" | "map"> & {
  any: unknown;
  list: unknown[];
  map: unknown;
};
declare const written: Written;

const required = {
  any: "any",
  boolean: "boolean",
  number: "number",
  text: "text",
  bytes: "bytes",
  blob: "blob",
  list: "list",
  map: "map",
} as const;

const optional = {
  any: "any?",
  boolean: "boolean?",
  number: "number?",
  text: "text?",
  bytes: "bytes?",
  blob: "blob?",
  list: "list?",
  map: "map?",
} as const;

export const every_kind = stage({
  inputs: required,
  output: required,
  run(inputs) {
    same<typeof inputs, Kinds>(true);
    return written;
  },
});

export const optional_inputs = stage({
  inputs: optional,
  output: "text",
  config: { limit: 5, label: "" },
  async run(inputs, config) {
    same<typeof inputs, { [Name in keyof Kinds]: Kinds[Name] | undefined }>(true);
    same<typeof config, { limit: number; label: string }>(true);
    return config.label;
  },
});

export const with_state = stage({
  inputs: { text: "text" },
  output: "boolean",
  config: { start: "" },
  init: (config) => new Set([config.start]),
  run: ({ text }, seen) => (seen satisfies Set<string>).has(text),
});

export const batch = batchStage({
  inputs: required,
  output: required,
  run(grains) {
    same<typeof grains, Kinds[]>(true);
    return [written, new Error()];
  },
});

export const batch_with_state = batchStage({
  inputs: { text: "text?" },
  output: "number",
  config: { start: 0 },
  init: (config) => ({ total: config.start }),
  run: async (grains, state) => grains.map(({ text }) => (text ? state.total : new Error())),
});

// A declaration keeps its members, so that a unit test can call them.
with_state.run({ text: "" }, new Set()) satisfies boolean | Promise<boolean>;
with_state.init?.({ start: "" }) satisfies Set<string> | undefined;
with_state.config satisfies { start: string } | undefined;
with_state.inputs satisfies { text: "text" };
with_state.output satisfies "boolean";

type Results = (number | Error)[];
batch_with_state.run([{ text: undefined }], { total: 0 }) satisfies Results | Promise<Results>;
batch_with_state.init?.({ start: 0 }) satisfies { total: number } | undefined;
batch_with_state.config satisfies { start: number } | undefined;
batch_with_state.inputs satisfies { text: "text?" };
batch_with_state.output satisfies "number";

// The type arguments may be written out.
type Config = { start: number };
stage<{ text: "text" }, "number", Config>;
stage<{ text: "text" }, "number", Config, bigint>;
batchStage<{ text: "text" }, "number", Config>;
batchStage<{ text: "text" }, "number", Config, bigint>;
