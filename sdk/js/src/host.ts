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

/** What a stage asks of the host. `component.ts` replaces this stand-in with the real one. */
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
