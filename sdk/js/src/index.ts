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
 * A stage is one step of a pipeline. `rayorch-host plugin build` turns the stages into a
 * WebAssembly component, called a plugin, which the host runs in a sandbox.
 *
 * The host starts an instance of the plugin for one stage, gives it the stage's `config` table, and
 * then sends it batches of Grains. A Grain is one unit of work, such as one page to read: it has a
 * CBOR value for each of the stage's inputs. The SDK decodes those values, checks them against the
 * declared `inputs`, calls `run`, and encodes what it returns. Large payloads stay in the host, and
 * values refer to them with a `Blob`.
 *
 * Invariants:
 *
 * - Each Grain gets one outcome, in the order of the batch: its outputs or a failure. The exception
 *   is `AttemptFailure`, after which the host retries the batch.
 * - A Grain does not fail because another one in its batch is bad. If a `batchStage` throws, the
 *   SDK runs each Grain again alone.
 * - A batch returns only once every promise that `run` returned has settled.
 * - A `Blob` can be used only until the batch that received or wrote it returns.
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
