/**
 * Write rayorch-host stages as plain functions. Each stage that `plugin.ts` exports takes the
 * name of its export.
 *
 *     export const long_enough = stage({
 *       inputs: { text: "text" },
 *       output: "boolean",
 *       config: { min_words: 5 },
 *       run: ({ text }, config) => text.split(" ").length >= config.min_words,
 *     });
 *
 * The SDK also loads outside a component, for unit tests: there, blobs live in memory and models
 * fail.
 */
export { Blob } from "./blob.ts";
export type { Value } from "./cbor.ts";
export { AttemptFailure, GroupFailure, RecordFailure } from "./failure.ts";
export { log } from "./log.ts";
export { Model } from "./model.ts";
export { batchStage, stage } from "./stage.ts";
export type { Tensor } from "./tensor.ts";
