import { AttemptFailure } from "./failure.ts";
import type { Tensor } from "./tensor.ts";

export type Level = "debug" | "info" | "warn" | "error";

export interface Host {
  writeBlob(bytes: Uint8Array): bigint;
  blobSize(id: bigint): bigint;
  readBlob(id: bigint, offset: bigint, length: number): Uint8Array;
  log(level: Level, message: string): void;
  metadata(model: string, key: string): string | undefined;
  asset(model: string, file: string): Uint8Array | undefined;
  infer(model: string, inputs: Record<string, Tensor>): Record<string, Tensor>;
}

const blobs: Uint8Array[] = [];

/**
 * The calls that a stage can make to the host. These are in-memory stand-ins for unit tests. Inside
 * a component, `component.ts` replaces them with calls to the real host.
 */
export const host: Host = {
  writeBlob: (bytes) => BigInt(blobs.push(bytes.slice()) - 1),
  blobSize: (id) => BigInt(blobs[Number(id)].length),
  readBlob: (id, offset, length) => blobs[Number(id)].subarray(Number(offset)).slice(0, length),
  log: (level, message) => console[level](message),
  metadata: () => undefined,
  asset: () => undefined,
  infer() {
    throw new AttemptFailure("models run only inside rayorch-host");
  },
};
