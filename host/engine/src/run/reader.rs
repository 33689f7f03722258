//! Reads the source, and leaves out what the ledger has as finished.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Sender;
use parking_lot::Mutex;
use rayorch_core::{Recalled, Status};
use rayorch_data::Input;
use rayorch_data::source::{Found, Listing};
use rayorch_values::{BlobStore, Value};

use super::messages::{Arrival, Entry, Pending};
use super::options::RunOptions;
use super::tally::Tally;
use crate::error::{Error, Result};
use crate::ledger::Ledger;
use crate::pipeline::Pipeline;

const CHUNK_INPUTS: usize = 64;
const CHUNK_BYTES: u64 = 1 << 20;
/// For a sink in input order: how many inputs may be read while an earlier one is unfinished.
const ORDER_WINDOW: u64 = 20_000;
const ORDER_POLL: Duration = Duration::from_millis(2);

pub(super) struct Reader<'a> {
    pipeline: &'a Pipeline,
    options: &'a RunOptions,
    blobs: &'a BlobStore,
    tally: &'a Mutex<Tally>,
    /// Absent on a first run, which has nothing to look up.
    ledger: Option<Ledger>,
    has_checkpoints: bool,
    chunk: Vec<Arrival>,
    chunk_bytes: u64,
    taken: u64,
}

impl<'a> Reader<'a> {
    pub fn new(
        pipeline: &'a Pipeline,
        options: &'a RunOptions,
        ledger: &Ledger,
        blobs: &'a BlobStore,
        tally: &'a Mutex<Tally>,
    ) -> Result<Self> {
        let has_checkpoints = ledger.has_checkpoints()?;
        let ledger = (has_checkpoints || ledger.has_inputs()?)
            .then(|| Ledger::open(&options.out))
            .transpose()?;
        Ok(Self {
            pipeline,
            options,
            blobs,
            tally,
            ledger,
            has_checkpoints,
            chunk: Vec::new(),
            chunk_bytes: 0,
            taken: 0,
        })
    }

    pub fn run(mut self, listing: &Listing, arrivals: Sender<Vec<Arrival>>) -> Result<()> {
        let (source, blobs) = (&self.pipeline.source, self.blobs);
        let in_order = self.pipeline.sinks.iter().any(|sink| sink.keeps_input_order);
        let (mut outcome, mut at_limit) = (Ok(()), false);
        let mut emit = |found: Found<'_>| {
            let tally = self.tally.lock();
            at_limit = matches!(found, Found::Input { .. })
                && Some(tally.found_inputs) == self.options.limit;
            if tally.over || at_limit {
                return ControlFlow::Break(());
            }
            drop(tally);
            outcome = self.take(found);
            // An idle driver gets each input at once, and a busy one gets full chunks.
            let due = arrivals.is_empty()
                || self.chunk.len() >= CHUNK_INPUTS
                || self.chunk_bytes >= CHUNK_BYTES;
            let goes_on = outcome.is_ok()
                && (!due || self.send(&arrivals))
                && (!in_order || self.wait_for_earlier_inputs(&arrivals));
            match goes_on {
                true => ControlFlow::Continue(()),
                false => ControlFlow::Break(()),
            }
        };
        let ended = listing.files().try_for_each(|file| match file {
            Ok(file) => source.read(&file, blobs, &mut emit).map_break(|()| Ok(())),
            Err(error) => ControlFlow::Break(Err(error)),
        });
        outcome?;
        let (sent, read_all) = (self.send(&arrivals), ended.is_continue() || at_limit);
        ended.break_value().transpose()?;
        if sent && read_all {
            let mut tally = self.tally.lock();
            tally.read_all = true;
            if tally.found_inputs == 0 && !at_limit {
                return Err(Error::Run("there are no inputs: the files are empty".to_owned()));
            }
        }
        Ok(())
    }

    /// Sends the chunk. Returns false if the driver has stopped.
    fn send(&mut self, arrivals: &Sender<Vec<Arrival>>) -> bool {
        self.chunk_bytes = 0;
        self.chunk.is_empty() || arrivals.send(std::mem::take(&mut self.chunk)).is_ok()
    }

    /// Pauses while too many inputs wait behind an unfinished one. Returns false if the run stops.
    fn wait_for_earlier_inputs(&mut self, arrivals: &Sender<Vec<Arrival>>) -> bool {
        loop {
            let tally = self.tally.lock();
            if tally.over || self.taken < tally.committed.total + tally.written.total + ORDER_WINDOW
            {
                return !tally.over;
            }
            drop(tally);
            if !self.send(arrivals) {
                return false;
            }
            std::thread::sleep(ORDER_POLL);
        }
    }

    fn take(&mut self, found: Found<'_>) -> Result<()> {
        match (found, &self.ledger) {
            (Found::Bytes(bytes), _) => self.tally.lock().read_bytes += bytes,
            (Found::End { .. }, None) => {}
            (Found::End { location, rows }, Some(ledger)) => {
                let gone = ledger.rows_beyond(&location, rows)?.into_iter().map(Entry::Gone);
                self.chunk.extend(gone.map(Arrival::Entry));
            }
            (Found::Input { input, load }, ledger) => {
                let earlier =
                    ledger.as_ref().map(|ledger| ledger.find(&input)).transpose()?.flatten();
                let finished = earlier.as_ref().filter(|known| {
                    input.is_unchanged_from(&known.fingerprint)
                        && !(self.options.retry_failed && known.status == Status::Failed)
                });
                let mut tally = self.tally.lock();
                tally.found_inputs += 1;
                if let Some(known) = finished {
                    tally.resumed.add(known.status, 1);
                    return Ok(());
                }
                drop(tally);

                let (recalled, values) = (self.recall(&input)?, load());
                let size = |value: &Value| {
                    value.bytes().len() as u64
                        + value.blobs().iter().map(|blob| blob.len()).sum::<u64>()
                };
                self.chunk_bytes += values.iter().flatten().map(size).sum::<u64>();
                let pending = Arc::new(Pending { input, sequence: self.taken, earlier });
                self.chunk.push(match values {
                    Ok(values) => Arrival::Input(pending, values, recalled),
                    Err(cause) => Arrival::Entry(Entry::Unreadable(pending, cause)),
                });
                self.taken += 1;
            }
        }
        Ok(())
    }

    fn recall(&self, input: &Input) -> Result<Vec<Recalled<Value>>> {
        let Some(ledger) = self.ledger.as_ref().filter(|_| self.has_checkpoints) else {
            return Ok(Vec::new());
        };
        let checkpoints = ledger.recall(input, self.blobs)?.into_iter().filter_map(|checkpoint| {
            let (call, _) =
                self.pipeline.plan.calls().find(|(_, call)| call.name == checkpoint.call)?;
            Some(Recalled { call, ordinals: checkpoint.ordinals, outputs: checkpoint.outputs })
        });
        Ok(checkpoints.collect())
    }
}

/// Counts the files ahead of the reader, for an estimate of the time left. A run that is over in
/// a moment is spared the second listing.
pub(super) fn take_census(
    listing: &Listing,
    tally: &Mutex<Tally>,
    over: &crossbeam_channel::Receiver<()>,
) {
    if over.recv_timeout(Duration::from_millis(200)).is_err_and(|error| error.is_disconnected()) {
        return;
    }
    let (mut files, mut bytes) = (0, 0);
    for file in listing.files() {
        let Ok(file) = file else { return };
        if tally.lock().over || tally.lock().read_all {
            return;
        }
        files += 1;
        bytes += file.size();
    }
    tally.lock().census = Some((files, bytes));
}
