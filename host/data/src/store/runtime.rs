//! The threads that talk to stores, started at the first request.

use std::io;
use std::sync::OnceLock;

use crossbeam_channel::Receiver;
use tokio::runtime::{Builder, Runtime};

/// A request in progress. Waiting uses a channel, not the runtime, so any thread may wait.
#[must_use]
pub struct Task<T>(Receiver<io::Result<T>>);

impl<T: Send + 'static> Task<T> {
    pub(super) fn start(work: impl Future<Output = io::Result<T>> + Send + 'static) -> Self {
        static RUNTIME: OnceLock<io::Result<Runtime>> = OnceLock::new();
        let runtime = RUNTIME.get_or_init(|| {
            Builder::new_multi_thread().worker_threads(2).thread_name("store").enable_all().build()
        });
        let (send, result) = crossbeam_channel::bounded(1);
        match runtime {
            Ok(runtime) => drop(runtime.spawn(async move { drop(send.send(work.await)) })),
            Err(error) => drop(send.send(Err(io::Error::other(error.to_string())))),
        }
        Self(result)
    }

    pub fn wait(self) -> io::Result<T> {
        self.0.recv().unwrap_or_else(|_| Err(io::Error::other("the request was abandoned")))
    }
}

pub(super) fn wait<T: Send + 'static>(
    work: impl Future<Output = io::Result<T>> + Send + 'static,
) -> io::Result<T> {
    Task::start(work).wait()
}
