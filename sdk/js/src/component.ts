// The entry point that jco compiles. It implements the WIT `stage` interface with the stages that
// the plugin exports, and connects `host` to the component's imports.

import * as plugin from "#plugin";
import * as blobs from "rayorch:stage/blobs@0.1.0";
import * as log from "rayorch:stage/log@0.1.0";
import * as models from "rayorch:stage/models@0.1.0";
import type { Error as ModelError } from "wasi:nn/errors@0.2.0-rc-2024-10-28";
import { type Context, loadByName } from "wasi:nn/graph@0.2.0-rc-2024-10-28";
import { Tensor as HostTensor } from "wasi:nn/tensor@0.2.0-rc-2024-10-28";

import { AttemptFailure, RecordFailure } from "./failure.ts";
import { type Host, host } from "./host.ts";
import { explain, type Grain, type Outcome, type Port, Running } from "./running.ts";
import { isDefinition } from "./stage.ts";
import { ARRAYS, type ElementType, type Tensor } from "./tensor.ts";

// If the engine has no `Symbol.dispose`, componentize-js uses `Symbol.for("dispose")` instead.
const DISPOSE: typeof Symbol.dispose = Symbol.dispose ?? Symbol.for("dispose");

function send({ dims, data, type }: Tensor): HostTensor {
  type ??= (Object.keys(ARRAYS) as ElementType[]).find((it) => data instanceof ARRAYS[it]);
  if (type === undefined || !(data instanceof ARRAYS[type])) {
    throw new TypeError("a tensor's data must be a typed array of its type");
  }
  if (dims.reduce((count, dim) => count * dim, 1) !== data.length) {
    throw new RangeError(`a tensor of shape [${dims}] cannot hold ${data.length} elements`);
  }
  const bytes = new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  return new HostTensor(Uint32Array.from(dims), type.toUpperCase(), bytes);
}

function receive(tensor: HostTensor): Tensor {
  const type = tensor.ty().toLowerCase() as ElementType;
  const [dims, bytes] = [[...tensor.dimensions()], tensor.data()];
  tensor[DISPOSE]();
  const whole = bytes.length === bytes.buffer.byteLength ? bytes : bytes.slice();
  return { dims, type, data: new ARRAYS[type](whole.buffer as ArrayBuffer) };
}

const contexts = new Map<string, Context>();

function infer(model: string, inputs: Record<string, Tensor>): Record<string, Tensor> {
  try {
    const context = contexts.get(model) ?? loadByName(model).initExecutionContext();
    contexts.set(model, context);
    const outputs = context.compute(Object.entries(inputs).map(([name, it]) => [name, send(it)]));
    return Object.fromEntries(outputs.map(([name, tensor]) => [name, receive(tensor)]));
  } catch (thrown) {
    const error = (thrown as { payload?: ModelError }).payload;
    if (error === undefined) throw thrown;
    const [code, message] = [error.code(), `model \`${model}\`: ${error.data()}`];
    error[DISPOSE]();
    const badInput = code === "invalid-argument" || code === "too-large";
    throw badInput ? new RecordFailure(message) : new AttemptFailure(message);
  }
}

/** Rewraps an array from the bindings, which is of another realm and so fails `instanceof`. */
function adopt(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
}

const componentHost: Host = {
  writeBlob: blobs.write,
  blobSize: blobs.size,
  readBlob: (id, offset, length) => adopt(blobs.read(id, offset, length)),
  log: (level, message) => log.write(level, String(message).toWellFormed()),
  metadata: models.metadata,
  asset(model, file) {
    const bytes = models.asset(model, file);
    return bytes && adopt(bytes);
  },
  infer,
};

const exported: Record<string, unknown> = plugin;
let running: Running;

export const stage = {
  stages(): string[] {
    return Object.keys(exported).filter((name) => isDefinition(exported[name]));
  },

  init(name: string, config: Uint8Array): { inputs: Port[]; outputs: Port[] } {
    Object.assign(host, componentHost);
    const definition = exported[name];
    if (!isDefinition(definition)) {
      throw `no stage \`${name}\`; the plugin has: ${stage.stages().join(", ")}`;
    }
    try {
      running = new Running(definition, config);
    } catch (error) {
      throw explain(error);
    }
    return running;
  },

  async run(batch: Grain[]): Promise<Outcome[]> {
    try {
      return await running.run(batch);
    } catch (error) {
      throw explain(error);
    }
  },
};
