// Runs a stage: checks its config, decodes each Grain's inputs, calls `run`, and turns each result
// or exception into an outcome for the host.

import { Blob } from "./blob.ts";
import { decode, encode, type Value } from "./cbor.ts";
import { AttemptFailure, GroupFailure, RecordFailure } from "./failure.ts";
import type { Definition } from "./stage.ts";

export type Grain = (Uint8Array | undefined)[];

export type Outcome =
  { tag: "values"; val: Uint8Array[] } | { tag: "record-failure" | "group-failure"; val: string };

export interface Port {
  name: string;
  kind: string;
  shape: string;
  optional: boolean;
}

function ports(declared: Record<string, string>): Port[] {
  return Object.entries(declared).map(([name, text]) => {
    const kind = text.replace("?", "");
    const shape = kind === "boolean" || kind === "list" ? kind : "any";
    return { name, kind, shape, optional: text.endsWith("?") };
  });
}

function check(value: Value, kind: string, where: string): void {
  if (kind !== "any" && kind !== kindOf(value)) {
    throw new RecordFailure(`${where}: expected ${kind}, found ${kindOf(value)}`);
  }
}

function kindOf(value: Value): string {
  if (typeof value === "string") return "text";
  if (typeof value !== "object") return typeof value;
  if (value === null) return "null";
  if (value instanceof Uint8Array) return "bytes";
  if (value instanceof Blob) return "blob";
  return Array.isArray(value) ? "list" : "map";
}

export function explain(error: unknown): string {
  const ours = [RecordFailure, GroupFailure, AttemptFailure].some((it) => error instanceof it);
  return (ours ? (error as Error).message : String(error)).toWellFormed();
}

function failed(error: unknown): Outcome {
  if (error instanceof AttemptFailure) throw error;
  const tag = error instanceof GroupFailure ? "group-failure" : "record-failure";
  return { tag, val: explain(error) };
}

function configure(defaults: Record<string, Value>, encoded: Uint8Array): Record<string, Value> {
  const given = (decode(encoded) ?? {}) as Record<string, Value>;
  check(given, "map", "bad config");
  for (const [key, value] of Object.entries(given)) {
    if (!Object.hasOwn(defaults, key)) {
      const known = Object.keys(defaults).join(", ") || "none";
      throw new RecordFailure(`bad config: unknown key \`${key}\`; the keys are: ${known}`);
    }
    if (defaults[key] !== null) check(value, kindOf(defaults[key]), `bad config: \`${key}\``);
  }
  return { ...defaults, ...given };
}

export class Running {
  readonly inputs: Port[];
  readonly outputs: Port[];
  readonly #definition: Definition;
  readonly #state: unknown;

  constructor(definition: Definition, encodedConfig: Uint8Array) {
    const { inputs, output } = definition;
    const config = configure(definition.config ?? {}, encodedConfig);
    this.inputs = ports(inputs);
    this.outputs = ports(typeof output === "string" ? { output } : output);
    this.#definition = definition;
    this.#state = definition.init ? definition.init(config) : config;
  }

  /**
   * Returns an outcome for each Grain, in order, and throws only `AttemptFailure`. The Grains of an
   * async stage run concurrently.
   */
  async run(batch: Grain[]): Promise<Outcome[]> {
    if (this.#definition.batch) return this.#runTogether(batch);
    const outcomes = batch.map((grain) => this.#runOne(grain));
    if (!outcomes.some((outcome) => outcome instanceof Promise)) return outcomes as Outcome[];
    // `Promise.all` rejects early, and no Grain may still be running when the batch returns.
    await Promise.allSettled(outcomes);
    return Promise.all(outcomes);
  }

  #runOne(grain: Grain): Outcome | Promise<Outcome> {
    try {
      const result = this.#definition.run(this.#decode(grain), this.#state);
      if (result instanceof Promise) return result.then((it) => this.#encode(it), failed);
      return this.#encode(result);
    } catch (error) {
      return error instanceof AttemptFailure ? Promise.reject(error) : failed(error);
    }
  }

  async #runTogether(batch: Grain[]): Promise<Outcome[]> {
    try {
      const grains = batch.map((grain) => this.#decode(grain));
      const results = await this.#definition.run(grains, this.#state);
      if (!Array.isArray(results) || results.length !== batch.length) {
        throw new AttemptFailure(`the stage must return an array of ${batch.length} results`);
      }
      return results.map((result) => this.#encode(result));
    } catch (error) {
      if (batch.length === 1 || error instanceof AttemptFailure) return [failed(error)];
    }
    // Run each Grain again alone, so that one bad Grain does not fail the others.
    const outcomes = [];
    for (const grain of batch) outcomes.push(...(await this.#runTogether([grain])));
    return outcomes;
  }

  #decode(grain: Grain): Record<string, Value> {
    const given: Record<string, Value> = {};
    this.inputs.forEach(({ name, kind, optional }, index) => {
      const encoded = grain[index];
      const value = encoded === undefined ? null : decode(encoded);
      if (value === null && optional) return;
      check(value, kind, `input \`${name}\``);
      given[name] = value;
    });
    return given;
  }

  #encode(result: unknown): Outcome {
    try {
      if (result instanceof Error) throw result;
      const named =
        typeof this.#definition.output === "string" ? { output: result } : Object(result);
      const values = this.outputs.map(({ name }) => {
        if (named[name] === undefined) throw new RecordFailure(`the stage returned no \`${name}\``);
        return encode(named[name]);
      });
      return { tag: "values", val: values };
    } catch (error) {
      return failed(error);
    }
  }
}
