//! The ordered messages between a worker and its coordinator.

use quinn::{RecvStream, SendStream};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;

use crate::peer::Opening;
use crate::{Error, Frame, LARGEST_FRAME_BYTES, Peer, frame};

pub struct Link {
    pub peer: Peer,
    pub outbox: Outbox,
    incoming: RecvStream,
}

/// Queues messages from any thread, without waiting. The queue needs no bound of its own, because
/// the coordinator limits the jobs that each worker has outstanding.
#[derive(Clone)]
pub struct Outbox(mpsc::UnboundedSender<Frame>);

impl Peer {
    /// Opens a worker's link to this peer, which must be the coordinator.
    pub async fn join(&self) -> Result<Link, Error> {
        let (outgoing, incoming) = self.open(&Opening::Join).await?;
        Ok(Link::new(self.clone(), outgoing, incoming))
    }
}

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
    /// Does nothing if the link has broken: [`Link::receive`] reports that.
    pub fn send_frame(&self, frame: Frame) {
        let _ = self.0.send(frame);
    }

    /// For messages known to fit in a frame. One that does not is logged and dropped.
    pub fn send(&self, message: &impl Serialize) {
        match Frame::new(message) {
            Ok(frame) => self.send_frame(frame),
            Err(error) => tracing::error!("cannot send a message: {error}"),
        }
    }
}
