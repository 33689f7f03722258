// Encodes and decodes the CBOR values that a stage exchanges with the host. The SDK has its own
// codec so that a plugin needs no npm package.

import { Blob } from "./blob.ts";

/** Any input or output of a stage. An integer is a `bigint` only if a number cannot hold it. */
export type Value =
  | null
  | boolean
  | number
  | bigint
  | string
  | Uint8Array
  | Blob
  | Value[]
  | { [key: string]: Value };

const [UNSIGNED, NEGATIVE, BYTES, TEXT, LIST, MAP, TAG, SIMPLE] = [0, 1, 2, 3, 4, 5, 6, 7];
const BLOB_TAG = 29282;
const [INDEFINITE, BREAK] = [31, 0xff];

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

class Writer {
  bytes = new Uint8Array(256);
  view = new DataView(this.bytes.buffer);
  length = 0;

  /** Appends `count` bytes and returns their offset. Growing replaces `bytes` and `view`. */
  claim(count: number): number {
    if (this.length + count > this.bytes.length) {
      const larger = new Uint8Array(2 * this.length + count);
      larger.set(this.bytes.subarray(0, this.length));
      this.bytes = larger;
      this.view = new DataView(larger.buffer);
    }
    this.length += count;
    return this.length - count;
  }

  head(major: number, number: number | bigint): void {
    const width =
      number < 24 ? 0 : number < 256 ? 1 : number < 65536 ? 2 : number < 2 ** 32 ? 4 : 8;
    const at = this.claim(1 + width);
    this.bytes[at] = (major << 5) | (width === 0 ? Number(number) : 24 + Math.log2(width));
    if (width === 1) this.view.setUint8(at + 1, Number(number));
    else if (width === 2) this.view.setUint16(at + 1, Number(number));
    else if (width === 4) this.view.setUint32(at + 1, Number(number));
    else if (width === 8) this.view.setBigUint64(at + 1, BigInt(number));
  }

  string(major: number, bytes: Uint8Array): void {
    this.head(major, bytes.length);
    const at = this.claim(bytes.length);
    this.bytes.set(bytes, at);
  }

  value(value: unknown): void {
    if (typeof value === "string") {
      this.string(TEXT, encoder.encode(value));
    } else if (typeof value === "boolean") {
      this.head(SIMPLE, value ? 21 : 20);
    } else if (value === null || value === undefined) {
      this.head(SIMPLE, 22);
    } else if (typeof value === "number" && Number.isSafeInteger(value)) {
      this.head(value < 0 ? NEGATIVE : UNSIGNED, value < 0 ? -1 - value : value);
    } else if (typeof value === "number") {
      const at = this.claim(9);
      this.bytes[at] = 0xfb;
      this.view.setFloat64(at + 1, value);
    } else if (typeof value === "bigint") {
      if (value < -(2n ** 63n) || value >= 2n ** 64n) {
        throw new RangeError(`${value} does not fit in 64 bits`);
      }
      this.head(value < 0 ? NEGATIVE : UNSIGNED, value < 0 ? ~value : value);
    } else if (value instanceof Uint8Array) {
      this.string(BYTES, value);
    } else if (value instanceof Blob) {
      this.head(TAG, BLOB_TAG);
      this.head(UNSIGNED, value.id);
    } else if (Array.isArray(value) || ArrayBuffer.isView(value) || value instanceof Set) {
      const items = Array.from(value as Iterable<unknown>);
      this.head(LIST, items.length);
      for (const item of items) this.value(item);
    } else if (value instanceof Map) {
      this.map([...value]);
    } else if (Object.prototype.toString.call(value) === "[object Object]") {
      this.map(Object.entries(value).filter(([, item]) => item !== undefined));
    } else {
      throw new TypeError(`a port cannot carry ${Object.prototype.toString.call(value)}`);
    }
  }

  map(entries: [unknown, unknown][]): void {
    this.head(MAP, entries.length);
    for (const [key, item] of entries) {
      if (typeof key !== "string") throw new TypeError("the keys of a map must be text");
      this.value(key);
      this.value(item);
    }
  }
}

const writer = new Writer();

export function encode(value: unknown): Uint8Array {
  writer.length = 0;
  writer.value(value);
  return writer.bytes.slice(0, writer.length);
}

function halfFloat(bits: number): number {
  const [sign, exponent, fraction] = [bits >> 15 ? -1 : 1, (bits >> 10) & 31, bits & 1023];
  if (exponent === 31) return fraction ? NaN : sign * Infinity;
  return sign * (exponent ? (1024 + fraction) * 2 ** (exponent - 25) : fraction * 2 ** -24);
}

/** Decodes one value. The host has validated `bytes`, so malformed CBOR is not checked for. */
export function decode(bytes: Uint8Array): Value {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let at = 0;

  function argument(info: number): number | bigint {
    if (info < 24 || info === INDEFINITE) return info;
    const start = at;
    at += 1 << (info - 24);
    if (info === 24) return view.getUint8(start);
    if (info === 25) return view.getUint16(start);
    if (info === 26) return view.getUint32(start);
    const large = view.getBigUint64(start);
    return large <= Number.MAX_SAFE_INTEGER ? Number(large) : large;
  }

  function repeat<T>(info: number, count: number, next: () => T): T[] {
    const items: T[] = [];
    while (info === INDEFINITE ? bytes[at] !== BREAK : items.length < count) items.push(next());
    if (info === INDEFINITE) at++;
    return items;
  }

  function read(): Value {
    const major = bytes[at] >> 5;
    const info = bytes[at++] & 31;
    const number = argument(info);
    const count = Number(number);
    switch (major) {
      case UNSIGNED:
        return number;
      case NEGATIVE:
        return count < Number.MAX_SAFE_INTEGER ? -1 - count : ~BigInt(number);
      case BYTES:
        return new Uint8Array(bytes.subarray(at, (at += count)));
      case TEXT:
        return decoder.decode(bytes.subarray(at, (at += count)));
      case LIST:
        return repeat(info, count, read);
      case MAP:
        return Object.fromEntries(repeat(info, count, () => [read(), read()]));
      case TAG:
        return new Blob(BigInt(read() as number | bigint));
      default:
        if (info === 25) return halfFloat(count);
        if (info === 26) return view.getFloat32(at - 4);
        if (info === 27) return view.getFloat64(at - 8);
        return info === 22 ? null : info === 21;
    }
  }

  return read();
}
