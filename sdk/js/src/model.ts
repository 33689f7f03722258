import { host } from "./host.ts";
import type { Tensor } from "./tensor.ts";

/** A model that the stage's `models` key lets it run through wasi-nn. It loads on first use. */
export class Model {
  readonly name: string;

  constructor(name: string) {
    this.name = name;
  }

  /** Takes inputs by name or in the model's order, and returns its outputs by name. */
  run(inputs: Record<string, Tensor> | Tensor[]): Record<string, Tensor> {
    return host.infer(this.name, Object.fromEntries(Object.entries(inputs)));
  }

  /** An entry of the model's own metadata, such as its labels. */
  metadata(key: string): string | undefined {
    return host.metadata(this.name, key);
  }

  /** The contents of one of the model's `assets`, such as its tokenizer file. */
  asset(file: string): Uint8Array | undefined {
    return host.asset(this.name, file);
  }
}
