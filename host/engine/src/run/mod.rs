//! One run, as three threads with bounded queues between them:
//!
//! ```text
//! reader ──inputs──▶ coordinator ──finished inputs──▶ committer
//! (source, ledger)   (scheduler, executor)            (sinks, ledger)
//! ```

mod cbor;
mod committer;
mod coordinator;
mod failures;
mod health;
mod options;
mod order;
mod reader;
mod recorder;
mod resume;
mod summary;

use std::sync::Arc;
use std::time::Instant;

use committer::Committer;
use coordinator::Coordinator;
pub use options::{OnChange, RunOptions};
use parking_lot::Mutex;
use rayorch_values::{BlobStore, Budget};
use reader::Reader;
use recorder::Recorder;
pub use summary::{CallSummary, InputCounts, MemorySummary, Stop, Summary, WorkerSummary};

use crate::cluster::RemoteExecutor;
use crate::error::{Error, Result};
use crate::executor::{Executor, LocalExecutor, Notify};
use crate::ledger::{Ledger, STATE_DIR};
use crate::sink::Folder;
use crate::source::Listing;
use crate::{Pipeline, machine};

/// In chunks of inputs.
const READ_AHEAD: usize = 2;
/// In rounds of the coordinator.
const WRITE_BEHIND: usize = 64;

/// What the three threads know together.
#[derive(Default)]
struct Tally {
    /// Finished by earlier runs.
    resumed: InputCounts,
    /// Finished and committed by this one.
    committed: InputCounts,
    /// Finished and written, and soon committed.
    written: InputCounts,
    tolerated: u64,
    found_inputs: u64,
    read_bytes: u64,
    /// The number and the size of the listed files, once they are counted.
    census: Option<(u64, u64)>,
    read_all: bool,
    over: bool,
}

impl Pipeline {
    /// Runs the pipeline over its inputs, or resumes. `progress` is called about ten times a second.
    ///
    /// An error means that the run never started. One that started and could not finish says why
    /// in [`Summary::stopped`].
    pub fn run(&self, options: &RunOptions, progress: &mut dyn FnMut(&Summary)) -> Result<Summary> {
        let started = Instant::now();
        let listing = self.listing(options)?;
        let out = Folder::open(&options.out)?;
        // The state of an OUT in a store lies on this machine.
        let options = &RunOptions { out: out.local_path().to_owned(), ..options.clone() };
        let ledger = Ledger::for_run(&options.out)?;
        resume::prepare(self, options, &out, &ledger)?;

        let budget = Budget::new(options.memory_bytes.unwrap_or_else(machine::memory_budget_bytes));
        let blobs = BlobStore::new(budget, options.out.join(STATE_DIR));
        let tally = Mutex::new(Tally::default());
        let recorder = Recorder::new(self, options)?;
        let reader = Reader::new(self, options, &ledger, &blobs, &tally)?;
        let mut committer = Committer::open(self, options, out, ledger, blobs.budget(), &tally)?;

        let (notify, events) = crossbeam_channel::unbounded();
        // Once the coordinator has gone, nobody needs to hear.
        let notify: Notify = Arc::new(move |event| drop(notify.send(event)));
        let cores = options.cores.map_or_else(machine::cores, usize::from);
        let executor: Box<dyn Executor> = match &options.listen {
            Some(listen) => Box::new(RemoteExecutor::listen(self, listen, blobs.clone(), notify)?),
            None => Box::new(LocalExecutor::new(&self.stages, cores, blobs.clone(), notify)),
        };

        let (send_inputs, inputs) = crossbeam_channel::bounded(READ_AHEAD);
        let (send_results, results) = crossbeam_channel::bounded(WRITE_BEHIND);
        let (running, over) = crossbeam_channel::bounded(0);
        let (mut summary, outcome) = std::thread::scope(|scope| {
            let reading = scope.spawn(|| reader.run(&listing, send_inputs));
            let committing = scope.spawn(|| committer.run(results));
            scope.spawn(|| reader::take_census(&listing, &tally, &over));

            let mut coordinator =
                Coordinator::new(self, options, executor, recorder, &blobs, &tally, started);
            let coordinated = coordinator.run(&inputs, &events, &send_results, progress);
            let summary = coordinator.summary();
            coordinator.dismiss_workers();
            tally.lock().over = true;
            drop((coordinator, inputs, send_results, running));

            let panicked = |_| Err(Error::Run("internal error: a thread panicked".to_owned()));
            let (committed, read) = (committing.join(), reading.join());
            (
                summary,
                committed
                    .unwrap_or_else(panicked)
                    .and(coordinated)
                    .and(read.unwrap_or_else(panicked)),
            )
        });

        let cause = match outcome {
            Err(error) => Some((error.to_string(), false)),
            Ok(()) => tally.lock().unfinished().then(|| ("interrupted".to_owned(), true)),
        };
        summary.stopped = cause.map(|(cause, interrupted)| Stop { cause, interrupted });
        Ok(committer.close(summary, started))
    }

    fn listing(&self, options: &RunOptions) -> Result<Listing> {
        if options.out.exists() && !options.out.is_dir() {
            return Err(Error::Usage(format!(
                "OUT must be a folder, and {} is not",
                options.out.display()
            )));
        }
        match (&options.inputs[..], &self.default_input) {
            ([], None) => {
                Err(Error::Usage("no INPUT: name the files or folders to process".to_owned()))
            }
            ([], Some(folder)) => {
                Listing::new(&self.source, std::slice::from_ref(folder), &options.out)
            }
            (inputs, _) => Listing::new(&self.source, inputs, &options.out),
        }
    }
}

impl Tally {
    fn unfinished(&self) -> bool {
        !self.read_all
            || self.resumed.total + self.committed.total + self.written.total < self.found_inputs
    }

    fn expected(&self, one_for_each_file: bool) -> Option<u64> {
        match self.census {
            _ if self.read_all => Some(self.found_inputs),
            Some((files, _)) if one_for_each_file => Some(files.max(self.found_inputs)),
            Some((_, bytes)) if self.read_bytes > 0 => {
                let share = (self.read_bytes as f64 / bytes as f64).min(1.0);
                Some((self.found_inputs as f64 / share) as u64)
            }
            _ => None,
        }
    }

    fn describe(&self, summary: &mut Summary) {
        summary.inputs = self.resumed;
        summary.inputs.merge(self.committed);
        summary.inputs.merge(self.written);
        (summary.resumed, summary.tolerated) = (self.resumed.total, self.tolerated);
    }
}
