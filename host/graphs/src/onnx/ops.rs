//! Shorthands for constants and for ONNX's standard operators.

use super::Attribute::{self, Int, Ints};
use super::{Builder, Type, Value, proto};

impl Builder<'_> {
    /// An operator with one output and no attributes.
    pub fn op(&self, kind: &str, inputs: &[Value]) -> Value {
        self.op_with(kind, inputs, &[])
    }

    pub fn op_with(&self, kind: &str, inputs: &[Value], attributes: &[Attribute]) -> Value {
        let output = self.fresh(kind);
        self.node(kind, inputs, &[output], attributes);
        output
    }

    pub fn int(&self, value: i64) -> Value {
        self.constant(Type::I64, &[], &value.to_le_bytes())
    }

    pub fn ints(&self, values: &[i64]) -> Value {
        let data: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        self.constant(Type::I64, &[values.len() as i64], &data)
    }

    pub fn real(&self, value: f32) -> Value {
        self.constant(Type::F32, &[], &value.to_le_bytes())
    }

    pub fn reals(&self, values: &[f32]) -> Value {
        let data: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        self.constant(Type::F32, &[values.len() as i64], &data)
    }

    fn constant(&self, element: Type, shape: &[i64], data: &[u8]) -> Value {
        self.initializer("constant", |name| proto::inline_tensor(name, element, shape, data))
    }

    pub fn add(&self, a: Value, b: Value) -> Value {
        self.op("Add", &[a, b])
    }

    pub fn sub(&self, a: Value, b: Value) -> Value {
        self.op("Sub", &[a, b])
    }

    pub fn mul(&self, a: Value, b: Value) -> Value {
        self.op("Mul", &[a, b])
    }

    pub fn div(&self, a: Value, b: Value) -> Value {
        self.op("Div", &[a, b])
    }

    /// Limits i64 values to `least..=most`.
    pub fn clamp(&self, x: Value, least: i64, most: i64) -> Value {
        self.op("Clip", &[x, self.int(least), self.int(most)])
    }

    /// Sums each row of a matrix, into a column.
    pub fn row_sums(&self, x: Value) -> Value {
        self.op("ReduceSum", &[x, self.ints(&[1])])
    }

    pub fn cast(&self, x: Value, to: Type) -> Value {
        self.op_with("Cast", &[x], &[Int("to", to as i64)])
    }

    /// In `shape`, 0 keeps the size of that dimension and -1 takes what is left.
    pub fn reshape(&self, x: Value, shape: &[i64]) -> Value {
        self.op("Reshape", &[x, self.ints(shape)])
    }

    /// Reshapes to the concatenation of `parts`, which are vectors of sizes.
    pub fn reshape_to(&self, x: Value, parts: &[Value]) -> Value {
        self.op("Reshape", &[x, self.concat(parts, 0)])
    }

    pub fn transpose(&self, x: Value, order: &[i64]) -> Value {
        self.op_with("Transpose", &[x], &[Ints("perm", order)])
    }

    pub fn concat(&self, parts: &[Value], axis: i64) -> Value {
        match parts {
            [only] => *only,
            _ => self.op_with("Concat", parts, &[Int("axis", axis)]),
        }
    }

    /// Cuts a matrix into `N` with the given numbers of columns.
    pub fn split<const N: usize>(&self, x: Value, columns: [i64; N]) -> [Value; N] {
        let parts = columns.map(|_| self.fresh("Split"));
        self.node("Split", &[x, self.ints(&columns)], &parts, &[Int("axis", 1)]);
        parts
    }

    pub fn gather(&self, x: Value, indices: Value, axis: i64) -> Value {
        self.op_with("Gather", &[x, indices], &[Int("axis", axis)])
    }

    /// From each row of a matrix, the columns that the same row of `indices` names.
    pub fn pick(&self, x: Value, indices: Value) -> Value {
        self.op_with("GatherElements", &[x, indices], &[Int("axis", 1)])
    }

    /// The size of one dimension, as a vector of length 1.
    pub fn size(&self, x: Value, axis: i64) -> Value {
        self.op_with("Shape", &[x], &[Int("start", axis), Int("end", axis + 1)])
    }

    /// The numbers `0..count`, where `count` has one element.
    pub fn count_to(&self, count: Value) -> Value {
        self.op("Range", &[self.int(0), self.reshape(count, &[]), self.int(1)])
    }
}
