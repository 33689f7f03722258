/** The array that holds each type of element. 16-bit floats are given as their bits. */
export const ARRAYS = {
  fp16: Uint16Array,
  fp32: Float32Array,
  fp64: Float64Array,
  bf16: Uint16Array,
  u8: Uint8Array,
  i32: Int32Array,
  i64: BigInt64Array,
};

export type ElementType = keyof typeof ARRAYS;

/** A model's input or output, in row-major order. */
export interface Tensor {
  dims: number[];
  data: Uint16Array | Float32Array | Float64Array | Uint8Array | Int32Array | BigInt64Array;
  /** Needed only for "bf16". Any other type is inferred from the class of `data`. */
  type?: ElementType;
}
