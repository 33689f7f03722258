//! Lets a test write values with blobs as JSON: each `{"file": PATH}` becomes that file's blob.

use rayorch_sdk::{Blob, Result, Value, stage};

#[stage]
fn attach(row: Value) -> Result<Value> {
    attached(row)
}

fn attached(value: Value) -> Result<Value> {
    if let Some(path) = value.get("file").and_then(Value::as_str) {
        return Ok(Value::Blob(Blob::write(&std::fs::read(path)?)));
    }
    Ok(match value {
        Value::List(items) => Value::List(items.into_iter().map(attached).collect::<Result<_>>()?),
        Value::Map(entries) => {
            let entries = entries.into_iter().map(|(key, value)| Ok((key, attached(value)?)));
            Value::Map(entries.collect::<Result<_>>()?)
        }
        other => other,
    })
}

rayorch_sdk::export!(attach);
