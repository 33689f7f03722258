//! A frame is four bytes of length, little-endian, and then one message in postcard's encoding.

use bytes::Bytes;
use quinn::RecvStream;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;

/// Room for four values at the default `limits.value_bytes`.
pub const LARGEST_FRAME_BYTES: usize = 256 << 20;
const LENGTH_BYTES: usize = 4;

/// An encoded message, cheap to clone.
#[derive(Clone)]
pub struct Frame(pub(crate) Bytes);

impl Frame {
    pub fn new(message: &impl Serialize) -> Result<Self, Error> {
        let mut bytes = postcard::to_extend(message, vec![0; LENGTH_BYTES])
            .map_err(|error| Error::Protocol(error.to_string()))?;
        let length = bytes.len() - LENGTH_BYTES;
        check_length(length, LARGEST_FRAME_BYTES)?;
        bytes[..LENGTH_BYTES].copy_from_slice(&(length as u32).to_le_bytes());
        Ok(Self(bytes.into()))
    }
}

pub(crate) async fn read<T: DeserializeOwned>(
    stream: &mut RecvStream,
    largest: usize,
) -> Result<T, Error> {
    let mut length = [0; LENGTH_BYTES];
    stream.read_exact(&mut length).await?;
    let bytes = read_bytes(stream, u32::from_le_bytes(length) as usize, largest).await?;
    postcard::from_bytes(&bytes)
        .map_err(|error| Error::Protocol(format!("a message is malformed: {error}")))
}

pub(crate) async fn read_bytes(
    stream: &mut RecvStream,
    length: usize,
    largest: usize,
) -> Result<Vec<u8>, Error> {
    check_length(length, largest)?;
    // Zeroed pages take no memory until the bytes really arrive.
    let mut bytes = vec![0; length];
    stream.read_exact(&mut bytes).await?;
    Ok(bytes)
}

fn check_length(length: usize, largest: usize) -> Result<(), Error> {
    match length > largest {
        true => Err(Error::Protocol(format!(
            "a frame of {length} bytes is over the limit of {largest}"
        ))),
        false => Ok(()),
    }
}
