import { host } from "./host.ts";

/**
 * Bytes held by the host. Passing a blob on copies nothing.
 *
 * A blob can be used only until the batch that received or wrote it returns. One id always means
 * the same bytes, so a stage may use the id as the key of a cache that it keeps between batches.
 */
export class Blob {
  readonly id: bigint;

  constructor(id: bigint) {
    this.id = id;
  }

  /** Copies bytes, or text as UTF-8, into a new blob in the host. */
  static write(data: Uint8Array | string): Blob {
    return new Blob(
      host.writeBlob(typeof data === "string" ? new TextEncoder().encode(data) : data),
    );
  }

  get size(): number {
    return Number(host.blobSize(this.id));
  }

  /** Up to `length` bytes from `offset`; by default, all of them. */
  read(offset = 0, length = Infinity): Uint8Array {
    if (offset < 0 || length < 0) {
      throw new RangeError("a blob's offset and length cannot be negative");
    }
    const count = Math.min(length, this.size - offset);
    return count > 0 ? host.readBlob(this.id, BigInt(offset), count) : new Uint8Array();
  }

  /** The whole blob, which must be UTF-8. */
  text(): string {
    return new TextDecoder("utf-8", { fatal: true }).decode(this.read());
  }
}
