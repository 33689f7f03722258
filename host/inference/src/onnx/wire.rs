//! Protobuf's wire format.

use crate::InferError;

pub(super) struct Field<'a> {
    pub number: u64,
    /// The value of an integer field.
    pub integer: u64,
    /// The contents of a string or message field.
    pub contents: &'a [u8],
    /// The whole field as it was written.
    pub raw: &'a [u8],
}

pub(super) fn fields(mut message: &[u8]) -> Result<Vec<Field<'_>>, InferError> {
    std::iter::from_fn(|| next_field(&mut message).transpose()).collect()
}

pub(super) fn next_field<'a>(message: &mut &'a [u8]) -> Result<Option<Field<'a>>, InferError> {
    if message.is_empty() {
        return Ok(None);
    }
    take_field(message)
        .map(Some)
        .ok_or_else(|| InferError::invalid_model("it is not an ONNX model"))
}

/// The last field with this number, since in protobuf a later value overrides an earlier one.
pub(super) fn field(message: &[u8], number: u64) -> Result<Option<Field<'_>>, InferError> {
    Ok(fields(message)?.into_iter().rfind(|field| field.number == number))
}

fn take_field<'a>(rest: &mut &'a [u8]) -> Option<Field<'a>> {
    let start = *rest;
    let tag = u32::try_from(take_integer(rest)?).ok()?;
    let (mut integer, mut contents) = (0, &[][..]);
    match tag & 7 {
        0 => integer = take_integer(rest)?,
        1 => _ = rest.split_off(..8)?,
        2 => {
            let length = usize::try_from(take_integer(rest)?).ok()?;
            contents = rest.split_off(..length)?;
        }
        5 => _ = rest.split_off(..4)?,
        _ => return None,
    }
    let raw = &start[..start.len() - rest.len()];
    Some(Field { number: (tag >> 3).into(), integer, contents, raw })
}

fn take_integer(rest: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = *rest.split_off_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

/// A message being written.
#[derive(Default)]
pub(super) struct Message(pub Vec<u8>);

impl Message {
    pub fn integer(self, number: u64, value: i64) -> Self {
        self.varint(number << 3).varint(value as u64)
    }

    pub fn bytes(self, number: u64, contents: impl AsRef<[u8]>) -> Self {
        let contents = contents.as_ref();
        self.varint(number << 3 | 2).varint(contents.len() as u64).raw(contents)
    }

    pub fn raw(mut self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self
    }

    fn varint(mut self, mut value: u64) -> Self {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
        self
    }
}

impl AsRef<[u8]> for Message {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}
