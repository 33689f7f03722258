//! Values from JSON, and into any serde format.

use std::cell::Cell;

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use serde::ser::{Error, Serialize, SerializeMap, SerializeSeq, Serializer};
use serde_json::Value as Json;

use crate::cbor::{self, Head, Reader};
use crate::{Blob, Budget, Value};

impl Value {
    pub fn from_json(json: &Json, budget: &Budget) -> Self {
        let mut bytes = Vec::with_capacity(64);
        encode(json, &mut bytes);
        Self::new(bytes, Vec::new(), budget)
    }
}

fn encode(json: &Json, out: &mut Vec<u8>) {
    match json {
        Json::Null => out.push(cbor::NULL),
        Json::Bool(false) => out.push(cbor::FALSE),
        Json::Bool(true) => out.push(cbor::TRUE),
        Json::Number(number) => {
            if let Some(unsigned) = number.as_u64() {
                cbor::push_head(out, cbor::UNSIGNED, unsigned);
            } else if let Some(negative) = number.as_i64() {
                cbor::push_head(out, cbor::NEGATIVE, !negative as u64);
            } else {
                out.push(cbor::FLOAT64);
                out.extend(number.as_f64().unwrap_or(f64::NAN).to_be_bytes());
            }
        }
        Json::String(text) => cbor::push_string(out, cbor::TEXT, text.as_bytes()),
        Json::Array(items) => {
            cbor::push_head(out, cbor::LIST, items.len() as u64);
            items.iter().for_each(|item| encode(item, out));
        }
        Json::Object(entries) => {
            cbor::push_head(out, cbor::MAP, entries.len() as u64);
            for (key, value) in entries {
                cbor::push_string(out, cbor::TEXT, key.as_bytes());
                encode(value, out);
            }
        }
    }
}

/// A blob becomes its bytes. In a human-readable format, bytes become base64 text and a float
/// that is not finite becomes null.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        NextItem { value: self, reader: Cell::new(Reader(self.bytes())) }.serialize(serializer)
    }
}

/// Serializes the item at the reader and moves past it, so that a value is read in one pass.
struct NextItem<'a> {
    value: &'a Value,
    reader: Cell<Reader<'a>>,
}

impl<'a> NextItem<'a> {
    fn read<T, E: Error>(&self, read: impl FnOnce(&mut Reader<'a>) -> Option<T>) -> Result<T, E> {
        let mut reader = self.reader.get();
        let part = read(&mut reader).ok_or_else(|| E::custom("the value ends early"));
        self.reader.set(reader);
        part
    }
}

impl Serialize for NextItem<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let head = self.read(Reader::head)?;
        let argument = head.argument;
        match head.major() {
            cbor::UNSIGNED => serializer.serialize_u64(argument),
            cbor::NEGATIVE => match i64::try_from(argument) {
                Ok(magnitude) => serializer.serialize_i64(!magnitude),
                Err(_) => serializer.serialize_i128(!i128::from(argument)),
            },
            cbor::BYTES => bytes(self.read(|reader| reader.take(argument))?, serializer),
            cbor::TEXT => serializer
                .serialize_str(self.read(|reader| str::from_utf8(reader.take(argument)?).ok())?),
            cbor::LIST => {
                let mut list = serializer.serialize_seq(Some(argument as usize))?;
                (0..argument).try_for_each(|_| list.serialize_element(self))?;
                list.end()
            }
            cbor::MAP => {
                let mut map = serializer.serialize_map(Some(argument as usize))?;
                (0..argument).try_for_each(|_| map.serialize_entry(self, self))?;
                map.end()
            }
            cbor::TAG => {
                let blob =
                    self.read(|reader| Blob::find(self.value.blobs(), reader.head()?.argument))?;
                bytes(&blob.read(0, blob.len()).map_err(Error::custom)?, serializer)
            }
            _ => simple(head, serializer),
        }
    }
}

fn bytes<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    if serializer.is_human_readable() {
        serializer.collect_str(&Base64Display::new(bytes, &STANDARD))
    } else {
        serializer.serialize_bytes(bytes)
    }
}

fn simple<S: Serializer>(head: Head, serializer: S) -> Result<S::Ok, S::Error> {
    let float = match head.initial {
        cbor::FLOAT16 => half::f16::from_bits(head.argument as u16).to_f64(),
        cbor::FLOAT32 => f32::from_bits(head.argument as u32).into(),
        cbor::FLOAT64 => f64::from_bits(head.argument),
        cbor::NULL => return serializer.serialize_unit(),
        boolean => return serializer.serialize_bool(boolean == cbor::TRUE),
    };
    if !float.is_finite() && serializer.is_human_readable() {
        serializer.serialize_unit()
    } else if head.initial == cbor::FLOAT32 {
        // Widened, 0.1 would print as 0.10000000149011612.
        serializer.serialize_f32(float as f32)
    } else {
        serializer.serialize_f64(float)
    }
}
