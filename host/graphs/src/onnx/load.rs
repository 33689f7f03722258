//! Brings the checkpoint's weights into a graph, as references to their files.

use std::ops::Range;

use super::{Builder, Type, Value, proto};
use crate::error::Error;
use crate::weights::{Entry, malformed};

impl Builder<'_> {
    pub fn has_weight(&self, name: &str) -> bool {
        self.weights.find(name).is_some()
    }

    /// The name under which the checkpoint has the module that holds `weight`. Versions of
    /// transformers differ in where they put a module.
    pub fn module(&self, [usual, other]: [&'static str; 2], weight: &str) -> &'static str {
        if self.has_weight(&format!("{other}.{weight}")) { other } else { usual }
    }

    /// A weight in the type of activations. ONNX Runtime converts it once, when it loads the graph.
    pub fn weight(&self, name: &str, shape: &[i64]) -> Value {
        self.weight_rows(name, shape, 0..shape[0])
    }

    /// A range of a weight's first dimension.
    pub fn weight_rows(&self, name: &str, shape: &[i64], rows: Range<i64>) -> Value {
        self.cast(self.stored(name, shape, rows, Some(self.precision.bytes())), self.float())
    }

    /// The rows `indices` of a table. Only these are converted, so the table can stay in its file.
    pub fn look_up(&self, name: &str, shape: [i64; 2], indices: Value) -> Value {
        let table = self.stored(name, &shape, 0..shape[0], None);
        self.cast(self.gather(table, indices, 0), self.float())
    }

    /// `loaded_size` is that of an element in memory, if it is not kept as it is stored.
    fn stored(
        &self,
        name: &str,
        shape: &[i64],
        rows: Range<i64>,
        loaded_size: Option<u64>,
    ) -> Value {
        let (entry, element, size) = match self.checked(name, shape) {
            Ok(found) => found,
            Err(fault) => {
                self.draft.borrow_mut().fault.get_or_insert(fault);
                return self.absent();
            }
        };
        let row_bytes = entry.bytes / entry.shape[0];
        let offset = entry.offset + rows.start as u64 * row_bytes;
        let bytes = (rows.end - rows.start) as u64 * row_bytes;
        self.draft.borrow_mut().weight_bytes += bytes / size * loaded_size.unwrap_or(size);
        let shape = [&[rows.end - rows.start], &shape[1..]].concat();
        let place = (entry.file.as_str(), offset, bytes);
        self.initializer(name, |name| proto::external_tensor(name, element, &shape, place))
    }

    /// The weight's entry, with the type and size of its elements.
    fn checked(&self, name: &str, shape: &[i64]) -> Result<(&Entry, Type, u64), Error> {
        let entry = self.weights.find(name);
        let name = name.to_owned();
        let Some(entry) = entry else { return Err(Error::MissingWeight { name }) };
        let (element, size) = match entry.dtype.as_str() {
            "F32" => (Type::F32, 4),
            "F16" => (Type::F16, 2),
            "BF16" => (Type::Bf16, 2),
            _ => return Err(Error::WeightType { name, found: entry.dtype.clone() }),
        };
        let expected: Vec<u64> = shape.iter().map(|&size| size as u64).collect();
        if entry.shape != expected {
            return Err(Error::WeightShape { name, expected, found: entry.shape.clone() });
        }
        if expected.into_iter().try_fold(size, u64::checked_mul) != Some(entry.bytes) {
            let reason = format!("the {} bytes of `{name}` do not fit its shape", entry.bytes);
            return Err(malformed(&entry.file, reason));
        }
        Ok((entry, element, size))
    }
}
