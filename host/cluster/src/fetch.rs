//! Requests for bytes that another node holds. Each request has a stream of its own, and the
//! answer is a frame with a length or a [`Refusal`], followed by the raw bytes.

use std::sync::Arc;

use bytes::Bytes;
use quinn::{RecvStream, SendStream};
use serde::{Deserialize, Serialize};

use crate::{Error, Frame, frame};

pub const LARGEST_FETCH_BYTES: u64 = 4 << 20;
const LARGEST_HEADER_BYTES: usize = 1 << 16;

/// A range is at most [`LARGEST_FETCH_BYTES`] long. The answer is shorter where the data ends.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum Request {
    Blob {
        id: u64,
        offset: u64,
        length: u64,
    },
    /// A component, a bundle or a model's file.
    File {
        sha256: [u8; 32],
        offset: u64,
        length: u64,
    },
    /// The [`ModelFiles`](crate::protocol::ModelFiles) of a model, which the coordinator may first download.
    Model {
        name: String,
    },
}

#[derive(Clone, Debug, Deserialize, Serialize, thiserror::Error)]
pub enum Refusal {
    /// This node does not have it, or cannot reach the node that does.
    #[error("it is no longer there")]
    Gone,
    #[error("{0}")]
    Unreadable(String),
}

/// Supplies the bytes that other nodes request from this one.
pub trait Provider: Send + Sync + 'static {
    /// May block.
    fn provide(&self, request: Request) -> Result<Bytes, Refusal>;
}

pub(crate) async fn read_answer(mut stream: RecvStream) -> Result<Result<Vec<u8>, Refusal>, Error> {
    Ok(match frame::read::<Result<usize, Refusal>>(&mut stream, LARGEST_HEADER_BYTES).await? {
        Ok(length) => Ok(frame::read_bytes(&mut stream, length, LARGEST_FETCH_BYTES as _).await?),
        Err(refusal) => Err(refusal),
    })
}

pub(crate) async fn answer(
    request: Request,
    provider: Arc<dyn Provider>,
    mut stream: SendStream,
) -> Result<(), Error> {
    if let Request::Blob { length, .. } | Request::File { length, .. } = request
        && length > LARGEST_FETCH_BYTES
    {
        return Err(Error::Protocol(format!(
            "a request for {length} bytes is over the limit of {LARGEST_FETCH_BYTES}"
        )));
    }
    let provided = tokio::task::spawn_blocking(move || provider.provide(request))
        .await
        .unwrap_or(Err(Refusal::Gone));
    stream.write_chunk(Frame::new(&provided.as_ref().map(Bytes::len))?.0).await?;
    Ok(stream.write_chunk(provided.unwrap_or_default()).await?)
}
