//! A value taken apart, for the sources and sinks that build one or look inside it.

use std::io;

use rayorch_values::{BLOB_TAG, Blob, Budget, Value, ValueLimits};

const UNSIGNED: u8 = 0;
const NEGATIVE: u8 = 1;
const BYTES: u8 = 2;
const TEXT: u8 = 3;
const LIST: u8 = 4;
const MAP: u8 = 5;
const TAG: u8 = 6;
const FALSE: u8 = 0xf4;
const TRUE: u8 = 0xf5;
const NULL: u8 = 0xf6;
const FLOAT16: u8 = 0xf9;
const FLOAT32: u8 = 0xfa;
const FLOAT64: u8 = 0xfb;

#[derive(Clone, Debug)]
pub(crate) enum Datum {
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
    /// `blobs` are those that `cbor` names.
    pub fn decode(mut cbor: &[u8], blobs: &[Blob]) -> io::Result<Self> {
        item(&mut cbor, blobs, 0).ok_or_else(|| io::Error::other("a stored value is damaged"))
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

    pub fn to_value(&self, budget: &Budget) -> Result<Value, String> {
        let (mut cbor, mut blobs) = (Vec::with_capacity(128), Vec::new());
        self.encode(&mut cbor, &mut blobs);
        let limits = ValueLimits { bytes: u64::MAX, depth: ValueLimits::MAX_DEPTH };
        Value::decode(&cbor, &limits, budget, |id| find(&blobs, id))
            .map_err(|error| error.to_string())
    }

    /// As a JSON Lines sink would write it.
    pub fn to_json(&self) -> io::Result<String> {
        let value = self.to_value(&Budget::new(u64::MAX)).map_err(io::Error::other)?;
        Ok(serde_json::to_string(&value)?)
    }

    /// Replaces each blob by its bytes.
    pub fn read_blobs(&mut self) -> io::Result<()> {
        match self {
            Self::Blob(blob) => *self = Self::Bytes(blob.read(0, blob.len())?.into()),
            Self::List(items) => items.iter_mut().try_for_each(Self::read_blobs)?,
            Self::Map(entries) => entries.iter_mut().try_for_each(|entry| entry.1.read_blobs())?,
            _ => {}
        }
        Ok(())
    }
}

fn find(blobs: &[Blob], id: u64) -> Option<Blob> {
    blobs.iter().find(|blob| blob.id() == id).cloned()
}

fn push_head(out: &mut Vec<u8>, major: u8, argument: u64) {
    let (info, width) = match argument {
        0..24 => (argument as u8, 0),
        24..0x100 => (24, 1),
        0x100..0x1_0000 => (25, 2),
        0x1_0000..0x1_0000_0000 => (26, 4),
        _ => (27, 8),
    };
    out.push(major << 5 | info);
    out.extend_from_slice(&argument.to_be_bytes()[8 - width..]);
}

fn push_string(out: &mut Vec<u8>, major: u8, bytes: &[u8]) {
    push_head(out, major, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

fn take<'a>(cbor: &mut &'a [u8], count: u64) -> Option<&'a [u8]> {
    cbor.split_off(..usize::try_from(count).ok()?)
}

fn head(cbor: &mut &[u8]) -> Option<(u8, u64)> {
    let initial = *cbor.split_off_first()?;
    let argument = match initial & 31 {
        small @ 0..24 => small.into(),
        wide @ 24..28 => {
            take(cbor, 1 << (wide - 24))?.iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte))
        }
        _ => return None,
    };
    Some((initial, argument))
}

fn item(cbor: &mut &[u8], blobs: &[Blob], depth: usize) -> Option<Datum> {
    // A journal's row is a list around a value.
    if depth > ValueLimits::MAX_DEPTH + 1 {
        return None;
    }
    let (initial, argument) = head(cbor)?;
    Some(match (initial >> 5, initial) {
        (UNSIGNED, _) => Datum::Integer(argument.into()),
        (NEGATIVE, _) => Datum::Integer(!i128::from(argument)),
        (BYTES, _) => Datum::Bytes(take(cbor, argument)?.to_vec()),
        (TEXT, _) => Datum::Text(str::from_utf8(take(cbor, argument)?).ok()?.to_owned()),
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
        (TAG, _) => Datum::Blob(find(blobs, head(cbor)?.1)?),
        (_, FALSE | TRUE) => Datum::Bool(initial == TRUE),
        (_, NULL) => Datum::Null,
        (_, FLOAT16) => Datum::Float32(half::f16::from_bits(argument as u16).to_f32()),
        (_, FLOAT32) => Datum::Float32(f32::from_bits(argument as u32)),
        (_, FLOAT64) => Datum::Float64(f64::from_bits(argument)),
        _ => return None,
    })
}
