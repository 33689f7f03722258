//! wasi:clocks/monotonic-clock, with timers that the [`Pacer`] fires.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use wasmtime::Result;
use wasmtime::component::{HasSelf, Linker, Resource};
use wasmtime_wasi::p2::bindings::clocks::monotonic_clock;
use wasmtime_wasi::p2::{DynPollable, Pollable, subscribe};

use crate::pacer::Pacer;
use crate::state::State;

/// Replaces the clock of wasmtime-wasi, which must be in `linker` already.
pub(crate) fn add_to_linker(linker: &mut Linker<State>) -> Result<()> {
    linker.allow_shadowing(true);
    monotonic_clock::add_to_linker::<_, HasSelf<State>>(linker, |state| state)?;
    linker.allow_shadowing(false);
    Ok(())
}

impl monotonic_clock::Host for State {
    fn now(&mut self) -> Result<u64> {
        Ok(u64::try_from(self.started.elapsed().as_nanos())?)
    }

    fn resolution(&mut self) -> Result<u64> {
        Ok(1)
    }

    fn subscribe_instant(&mut self, nanos: u64) -> Result<Resource<DynPollable>> {
        timer(self, self.started, nanos)
    }

    fn subscribe_duration(&mut self, nanos: u64) -> Result<Resource<DynPollable>> {
        timer(self, Instant::now(), nanos)
    }
}

fn timer(state: &mut State, from: Instant, nanos: u64) -> Result<Resource<DynPollable>> {
    let at = from.checked_add(Duration::from_nanos(nanos));
    let timer = state.table.push(Timer { at, pacer: state.pacer.clone() })?;
    subscribe(&mut state.table, timer)
}

struct Timer {
    /// `None` is too far ahead to represent.
    at: Option<Instant>,
    pacer: Arc<Pacer>,
}

#[wasmtime_wasi::async_trait]
impl Pollable for Timer {
    async fn ready(&mut self) {
        poll_fn(|_| match self.at {
            Some(at) if Instant::now() >= at => Poll::Ready(()),
            Some(at) => {
                self.pacer.set_alarm(at);
                Poll::Pending
            }
            None => Poll::Pending,
        })
        .await;
    }
}
