// How a stage is declared. TypeScript infers the parameter and result types of `run` from the kinds
// ("text", "blob" and so on) that `inputs` and `output` name.

import type { Blob } from "./blob.ts";
import type { Value } from "./cbor.ts";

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

export type Kind = keyof Kinds;

/** A `?` makes an input optional. */
export type Inputs = Record<string, Kind | `${Kind}?`>;
export type Outputs = Kind | Record<string, Kind>;

type Given<I extends Inputs> = {
  [Name in keyof I]: I[Name] extends `${infer K extends Kind}?`
    ? Kinds[K] | undefined
    : Kinds[I[Name] & Kind];
};
type Written<K> = K extends "any" | "map"
  ? unknown
  : K extends "list"
    ? unknown[]
    : Kinds[K & Kind];
type Returned<O extends Outputs> = O extends Kind ? Written<O> : { [N in keyof O]: Written<O[N]> };
type Eventually<T> = T | Promise<T>;

interface Declaration<I extends Inputs, O extends Outputs, Config, State> {
  inputs: I;
  /** The kind of the only output, or a kind for each named output, which `run` returns by name. */
  output: O;
  /**
   * The config's keys and their defaults. A value from the pipeline must be of the same kind as the
   * default, unless the default is `null`.
   */
  config?: Config;
  /** Called once for each instance. `run` then gets what it returns in place of the config. */
  init?: (config: Config) => State;
}

interface Single<I extends Inputs, O extends Outputs, Config, State> extends Declaration<
  I,
  O,
  Config,
  State
> {
  run: (inputs: Given<I>, state: NoInfer<State>) => Eventually<Returned<NoInfer<O>>>;
}

interface Batch<I extends Inputs, O extends Outputs, Config, State> extends Declaration<
  I,
  O,
  Config,
  State
> {
  run: (grains: Given<I>[], state: NoInfer<State>) => Eventually<(Returned<NoInfer<O>> | Error)[]>;
}

/** A declaration with its type parameters erased, as the SDK handles it at run time. */
export interface Definition extends Declaration<Inputs, Outputs, Record<string, Value>, unknown> {
  batch: boolean;
  run: (given: unknown, state: unknown) => unknown;
}

const MARK = Symbol("stage");

export function isDefinition(value: unknown): value is Definition {
  return typeof value === "object" && value !== null && MARK in value;
}

/** Declares a stage that takes one Grain at a time. */
export function stage<const I extends Inputs, const O extends Outputs, Config, State = Config>(
  declaration: Single<I, O, Config, State>,
): Single<I, O, Config, State> {
  return Object.assign(declaration, { [MARK]: true, batch: false });
}

/**
 * Declares a stage that takes a batch, and returns a result or an `Error` for each Grain. If it
 * throws, each Grain is run again alone, so that only those at fault fail.
 */
export function batchStage<const I extends Inputs, const O extends Outputs, Config, State = Config>(
  declaration: Batch<I, O, Config, State>,
): Batch<I, O, Config, State> {
  return Object.assign(declaration, { [MARK]: true, batch: true });
}
