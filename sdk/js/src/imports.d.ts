// The parts of `wit/` that component.ts calls, as componentize-js presents them.

declare module "rayorch:stage/blobs@0.1.0" {
  export function size(id: bigint): bigint;
  export function read(id: bigint, offset: bigint, length: number): Uint8Array;
  export function write(bytes: Uint8Array): bigint;
}

declare module "rayorch:stage/log@0.1.0" {
  export function write(level: "debug" | "info" | "warn" | "error", message: string): void;
}

declare module "rayorch:stage/models@0.1.0" {
  export function metadata(model: string, key: string): string | undefined;
  export function asset(model: string, file: string): Uint8Array | undefined;
}

declare module "wasi:nn/errors@0.2.0-rc-2024-10-28" {
  export interface Error extends Disposable {
    code(): string;
    data(): string;
  }
}

declare module "wasi:nn/tensor@0.2.0-rc-2024-10-28" {
  export class Tensor {
    constructor(dimensions: Uint32Array, type: string, data: Uint8Array);
    dimensions(): Uint32Array;
    ty(): string;
    data(): Uint8Array;
    [Symbol.dispose](): void;
  }
}

declare module "wasi:nn/graph@0.2.0-rc-2024-10-28" {
  import type { Tensor } from "wasi:nn/tensor@0.2.0-rc-2024-10-28";

  export interface Context {
    compute(inputs: [string, Tensor][]): [string, Tensor][];
  }

  export function loadByName(name: string): { initExecutionContext(): Context };
}
