//! One run, as three threads with bounded queues between them:
//!
//! ```text
//! reader ──inputs──▶ driver ──finished inputs──▶ committer
//! (source, ledger)   (scheduler, executor)       (sinks, ledger)
//! ```
//!
//! The reader skips the inputs that the ledger has as finished. The driver runs the rest through
//! the plan. The committer writes their results, and only then records them as finished. So a run
//! that is killed at any moment resumes without losing or repeating a result.

mod cbor;
mod committer;
mod driver;
mod failures;
mod health;
mod messages;
mod options;
mod order;
mod reader;
mod recorder;
mod resume;
mod tally;

use std::slice::from_ref;
use std::sync::Arc;
use std::time::Instant;

use committer::Committer;
use driver::Driver;
pub use options::{OnChange, RunOptions};
use parking_lot::Mutex;
use rayorch_data::out::STATE_DIR;
use rayorch_data::source::Listing;
use rayorch_values::{BlobStore, Budget};
use reader::Reader;
use recorder::Recorder;
use tally::Tally;

use crate::cluster::RemoteExecutor;
use crate::error::{Error, Result};
use crate::executor::{Executor, LocalExecutor, Notify};
use crate::ledger::{self, Ledger};
use crate::machine;
use crate::pipeline::Pipeline;
use crate::profile::{Stop, Summary};

/// In chunks of inputs.
const READ_AHEAD: usize = 2;
/// In rounds of the driver.
const WRITE_BEHIND: usize = 64;

impl Pipeline {
    /// Runs the pipeline over its inputs, or resumes. `progress` is called about ten times a second.
    ///
    /// An error means that the run never started. One that started and could not finish says why
    /// in [`Summary::stopped`].
    pub fn run(&self, options: &RunOptions, progress: &mut dyn FnMut(&Summary)) -> Result<Summary> {
        let started = Instant::now();
        let listing = self.listing(options)?;
        let out = ledger::open_out(&options.out)?;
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
        // Once the driver has gone, nobody needs to hear.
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

            let mut driver =
                Driver::new(self, options, executor, recorder, &blobs, &tally, started);
            let driven = driver.run(&inputs, &events, &send_results, progress);
            let summary = driver.summary();
            driver.dismiss_workers();
            tally.lock().over = true;
            drop((driver, inputs, send_results, running));

            let panicked = |_| Err(Error::Run("internal error: a thread panicked".to_owned()));
            let (committed, read) = (committing.join(), reading.join());
            let [committed, read] = [committed, read].map(|joined| joined.unwrap_or_else(panicked));
            (summary, committed.and(driven).and(read))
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
            ([], None) => Err(Error::usage("no INPUT: name the files or folders to process")),
            ([], Some(folder)) => Ok(Listing::new(&self.source, from_ref(folder), &options.out)?),
            (inputs, _) => Ok(Listing::new(&self.source, inputs, &options.out)?),
        }
    }
}
