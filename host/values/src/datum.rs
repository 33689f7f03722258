//! A value taken apart, for the sources and sinks that build one or look inside it.

use std::io;

use crate::cbor::{
    BYTES, FALSE, FLOAT16, FLOAT32, FLOAT64, Head, LIST, MAP, NEGATIVE, NULL, Reader, TAG, TEXT,
    TRUE, UNSIGNED, push_head, push_string,
};
use crate::{BLOB_TAG, Blob, Budget, Value, ValueError, ValueLimits};

/// The most blob bytes that one value may copy into memory.
const MOST_INLINED_BYTES: u64 = 1 << 30;

#[derive(Clone, Debug)]
pub enum Datum {
    Null,
    Bool(bool),
    Integer(i128),
    Float32(f32),
    Float64(f64),
    Text(String),
    Bytes(Vec<u8>),
    Blob(Blob),
    List(Vec<Datum>),
    Map(Vec<(String, Datum)>),
}

impl Datum {
    /// `blobs` are those that `cbor` names, in order of id.
    pub fn decode(cbor: &[u8], blobs: &[Blob]) -> io::Result<Self> {
        item(&mut Reader(cbor), blobs, 0)
            .ok_or_else(|| io::Error::other("a stored value is damaged"))
    }

    /// Appends its CBOR to `out`, and the blobs that it names to `blobs`.
    pub fn encode(&self, out: &mut Vec<u8>, blobs: &mut Vec<Blob>) {
        match self {
            Self::Null => out.push(NULL),
            Self::Bool(flag) => out.push(if *flag { TRUE } else { FALSE }),
            Self::Integer(number @ 0..) => push_head(out, UNSIGNED, *number as u64),
            Self::Integer(number) => push_head(out, NEGATIVE, !*number as u64),
            Self::Float32(number) => out.extend([FLOAT32].into_iter().chain(number.to_be_bytes())),
            Self::Float64(number) => out.extend([FLOAT64].into_iter().chain(number.to_be_bytes())),
            Self::Text(text) => push_string(out, TEXT, text.as_bytes()),
            Self::Bytes(bytes) => push_string(out, BYTES, bytes),
            Self::Blob(blob) => {
                push_head(out, TAG, BLOB_TAG);
                push_head(out, UNSIGNED, blob.id());
                blobs.push(blob.clone());
            }
            Self::List(items) => {
                push_head(out, LIST, items.len() as u64);
                items.iter().for_each(|item| item.encode(out, blobs));
            }
            Self::Map(entries) => {
                push_head(out, MAP, entries.len() as u64);
                for (key, value) in entries {
                    push_string(out, TEXT, key.as_bytes());
                    value.encode(out, blobs);
                }
            }
        }
    }

    pub fn to_value(&self, budget: &Budget) -> Result<Value, ValueError> {
        let (mut cbor, mut blobs) = (Vec::with_capacity(128), Vec::new());
        self.encode(&mut cbor, &mut blobs);
        blobs.sort_unstable_by_key(Blob::id);
        let limits = ValueLimits { bytes: u64::MAX, depth: ValueLimits::MAX_DEPTH };
        Value::decode(&cbor, &limits, budget, |id| Blob::find(&blobs, id).cloned())
    }

    /// As a JSON Lines sink would write it.
    pub fn to_json(&self) -> io::Result<String> {
        self.check_inlining()?;
        let value = self.to_value(&Budget::new(u64::MAX)).map_err(io::Error::other)?;
        Ok(serde_json::to_string(&value)?)
    }

    /// Replaces each blob by its bytes.
    pub fn read_blobs(&mut self) -> io::Result<()> {
        self.check_inlining()?;
        self.inline()
    }

    fn inline(&mut self) -> io::Result<()> {
        match self {
            Self::Blob(blob) => *self = Self::Bytes(blob.read(0, blob.len())?.into()),
            Self::List(items) => items.iter_mut().try_for_each(Self::inline)?,
            Self::Map(entries) => entries.iter_mut().try_for_each(|entry| entry.1.inline())?,
            _ => {}
        }
        Ok(())
    }

    fn check_inlining(&self) -> io::Result<()> {
        match self.blob_bytes() {
            ..=MOST_INLINED_BYTES => Ok(()),
            _ => Err(io::Error::other("the blobs inside one value cannot be over 1 GiB")),
        }
    }

    /// A blob counts each time that it is named, since each mention becomes a copy.
    fn blob_bytes(&self) -> u64 {
        match self {
            Self::Blob(blob) => blob.len(),
            Self::List(items) => items.iter().map(Self::blob_bytes).fold(0, u64::saturating_add),
            Self::Map(entries) => {
                entries.iter().map(|entry| entry.1.blob_bytes()).fold(0, u64::saturating_add)
            }
            _ => 0,
        }
    }
}

fn item(cbor: &mut Reader<'_>, blobs: &[Blob], depth: usize) -> Option<Datum> {
    // A journal's row is a list around a value.
    if depth > ValueLimits::MAX_DEPTH + 1 {
        return None;
    }
    let head = cbor.head().filter(|head| !head.is_indefinite() && !head.is_reserved())?;
    let Head { initial, argument } = head;
    Some(match (head.major(), initial) {
        (UNSIGNED, _) => Datum::Integer(argument.into()),
        (NEGATIVE, _) => Datum::Integer(!i128::from(argument)),
        (BYTES, _) => Datum::Bytes(cbor.take(argument)?.to_vec()),
        (TEXT, _) => Datum::Text(str::from_utf8(cbor.take(argument)?).ok()?.to_owned()),
        (LIST, _) => {
            Datum::List((0..argument).map(|_| item(cbor, blobs, depth + 1)).collect::<Option<_>>()?)
        }
        (MAP, _) => {
            let entry = |_| match item(cbor, blobs, depth + 1)? {
                Datum::Text(key) => Some((key, item(cbor, blobs, depth + 1)?)),
                _ => None,
            };
            Datum::Map((0..argument).map(entry).collect::<Option<_>>()?)
        }
        (TAG, _) => Datum::Blob(Blob::find(blobs, cbor.head()?.argument)?.clone()),
        (_, FALSE | TRUE) => Datum::Bool(initial == TRUE),
        (_, NULL) => Datum::Null,
        (_, FLOAT16) => Datum::Float32(half::f16::from_bits(argument as u16).to_f32()),
        (_, FLOAT32) => Datum::Float32(f32::from_bits(argument as u32)),
        (_, FLOAT64) => Datum::Float64(f64::from_bits(argument)),
        _ => return None,
    })
}

#[test]
fn a_blob_counts_each_time_that_it_is_named() -> io::Result<()> {
    let store = crate::BlobStore::new(Budget::new(1 << 30), std::env::temp_dir());
    let blob = Datum::Blob(store.write(vec![0; 1 << 20])?);
    let named = |times| Datum::Map(vec![("pages".into(), Datum::List(vec![blob.clone(); times]))]);
    assert!(named(1024).check_inlining().is_ok());
    assert!(named(1025).read_blobs().is_err() && named(1025).to_json().is_err());
    Ok(())
}
