//! The ordered messages between a worker and its coordinator.

use quinn::{RecvStream, SendStream};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;

use crate::{Error, Frame, LARGEST_FRAME_BYTES, Peer, frame};

pub struct Link {
    pub peer: Peer,
    pub outbox: Outbox,
    incoming: RecvStream,
}

/// Sends from any thread, without waiting. The credits of the protocol bound what it holds.
#[derive(Clone)]
pub struct Outbox(mpsc::UnboundedSender<Frame>);

impl Link {
    pub(crate) fn new(peer: Peer, mut outgoing: SendStream, incoming: RecvStream) -> Self {
        // Reports and batches must not queue behind blobs.
        let _ = outgoing.set_priority(1);
        let (outbox, mut frames) = mpsc::unbounded_channel::<Frame>();
        tokio::spawn(async move {
            while let Some(frame) = frames.recv().await
                && outgoing.write_chunk(frame.0).await.is_ok()
            {}
        });
        Self { peer, outbox: Outbox(outbox), incoming }
    }

    /// Not safe to cancel: a message that is half read is lost.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        frame::read(&mut self.incoming, LARGEST_FRAME_BYTES)
            .await
            .inspect_err(|error| self.peer.refuse_if_broken(error))
    }
}

impl Outbox {
    /// A link that has broken shows as an error where it is read, so sending reports none.
    pub fn send_frame(&self, frame: Frame) {
        let _ = self.0.send(frame);
    }

    /// For messages that cannot be too large.
    pub fn send(&self, message: &impl Serialize) {
        match Frame::new(message) {
            Ok(frame) => self.send_frame(frame),
            Err(error) => tracing::error!("cannot send a message: {error}"),
        }
    }
}
