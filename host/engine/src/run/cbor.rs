//! The core's view of a value.

use rayorch_core::Values;
use rayorch_values::{Budget, Value};

pub(super) struct Cbor(pub Budget);

impl Values for Cbor {
    type Value = Value;

    fn as_bool(&self, value: &Value) -> Option<bool> {
        value.as_bool()
    }

    fn list_len(&self, value: &Value) -> Option<usize> {
        value.list_len()
    }

    fn elements(&self, list: &Value) -> Vec<Value> {
        list.elements(&self.0).unwrap_or_default()
    }

    fn list(&self, items: &[Value]) -> Value {
        Value::list(items, &self.0)
    }
}
