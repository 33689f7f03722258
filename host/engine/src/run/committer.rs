//! Writes finished inputs to the sinks at once, and commits them to the ledger in groups.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};
use parking_lot::Mutex;
use rayorch_core::{Failure, FailureKind, Fate, Finished, Outcome, Status};
use rayorch_data::InputKey;
use rayorch_data::out::Folder;
use rayorch_data::sink::{self, Delivery, Register, Shards, WriteError, Writer};
use rayorch_values::{Budget, Value};

use super::failures;
use super::messages::{Entry, Pending};
use super::options::RunOptions;
use super::order::Turns;
use super::tally::Tally;
use crate::error::{Error, Result};
use crate::ledger::{Ending, FailureRow, InputCounts, Ledger};
use crate::pipeline::Pipeline;
use crate::profile::{Stop, Summary};

/// A crash costs the inputs that finished within this time, and no more.
const COMMIT_EVERY: Duration = Duration::from_millis(200);
/// After these, failures go only to `failures.jsonl`.
const MOST_LOGGED_FAILURES: u64 = 100;

pub(super) struct Committer<'a> {
    pipeline: &'a Pipeline,
    options: &'a RunOptions,
    budget: &'a Budget,
    tally: &'a Mutex<Tally>,
    out: Folder,
    ledger: Ledger,
    writers: Vec<Box<dyn Writer>>,
    turns: Turns,
    next_key: InputKey,
    has_checkpoints: bool,
    /// The Calls that this run has already marked as used.
    used: HashSet<String>,
    uncommitted_failures: Vec<FailureRow>,
    logged_failures: u64,
}

impl<'a> Committer<'a> {
    pub fn open(
        pipeline: &'a Pipeline,
        options: &'a RunOptions,
        out: Folder,
        ledger: Ledger,
        budget: &'a Budget,
        tally: &'a Mutex<Tally>,
    ) -> Result<Self> {
        let writers = pipeline.sinks.iter().map(|sink| sink.open(&out, &ledger));
        let mut writers = writers.collect::<Result<Vec<_>, _>>()?;
        for writer in &mut writers {
            writer.prepare(&ledger)?;
        }
        ledger.commit()?;
        sink::publish(&out, &ledger, false)?;
        failures::rewrite(&out, &ledger)?;
        Ok(Self {
            pipeline,
            options,
            budget,
            tally,
            writers,
            turns: Turns::new(pipeline.sinks.iter().any(|sink| sink.keeps_input_order)),
            next_key: ledger.next_key()?,
            has_checkpoints: ledger.has_checkpoints()?,
            used: HashSet::new(),
            uncommitted_failures: Vec::new(),
            logged_failures: 0,
            out,
            ledger,
        })
    }

    pub fn run(&mut self, entries: Receiver<Vec<Entry>>) -> Result<()> {
        let ended = self.drain(&entries);
        self.tally.lock().over = true;
        match ended {
            Ok(stop) => stop.map_or(Ok(()), Err),
            Err(error) => {
                // Opening the sinks again takes back what they wrote after the last commit.
                self.writers.clear();
                self.uncommitted_failures.clear();
                self.tally.lock().written = InputCounts::default();
                let _ = self.ledger.roll_back();
                let sinks = self.pipeline.sinks.iter();
                sinks.for_each(|sink| drop(sink.open(&self.out, &self.ledger)));
                Err(error)
            }
        }
    }

    /// Commits the last inputs with the summary, and tidies OUT.
    pub fn close(mut self, mut summary: Summary, started: Instant) -> Summary {
        self.tally.lock().describe(&mut summary);
        let interrupted = summary.stopped.as_ref().is_some_and(|stop| stop.interrupted);
        let closed = self.finish_shards(interrupted).and_then(|()| {
            summary.seconds = started.elapsed().as_secs_f64();
            self.ledger.end_run(&summary)?;
            self.commit()?;
            failures::rewrite(&self.out, &self.ledger)
        });
        if let Err(error) = closed {
            let mut tally = self.tally.lock();
            tally.written = InputCounts::default();
            tally.describe(&mut summary);
            summary.stopped.get_or_insert(Stop { cause: error.to_string(), interrupted: false });
        }
        summary
    }

    /// An interrupted run leaves its journals for the next, so that it stops at once.
    fn finish_shards(&mut self, interrupted: bool) -> Result<()> {
        for mut writer in std::mem::take(&mut self.writers) {
            if interrupted { writer.sync(&self.ledger) } else { writer.finish(&self.ledger) }?;
        }
        // Most runs have nothing to rewrite or publish, and can skip a commit.
        if self.ledger.shards(Shards::WithStaleRows)?.is_empty()
            && self.ledger.shards(Shards::Unpublished { open: true })?.is_empty()
        {
            return Ok(());
        }
        self.commit()?;
        sink::compact(&self.out, &self.ledger)?;
        if interrupted { Ok(()) } else { Ok(sink::publish(&self.out, &self.ledger, true)?) }
    }

    /// Writes entries until the driver stops. `Ok(Some(_))` is a reason to stop early that keeps
    /// what was written; after `Err`, all since the last commit must be undone.
    fn drain(&mut self, entries: &Receiver<Vec<Entry>>) -> Result<Option<Error>> {
        let mut due: Option<Instant> = None;
        loop {
            let received = match due {
                Some(due) => entries.recv_deadline(due),
                None => entries.recv().map_err(RecvTimeoutError::from),
            };
            if received.as_ref().is_err_and(RecvTimeoutError::is_disconnected) {
                return Ok(None);
            }
            for entry in received.unwrap_or_default() {
                let mut due = self.turns.offer(entry);
                while let Some(entry) = due {
                    self.enter(entry)?;
                    if let Some(stop) = self.too_many_failures() {
                        return Ok(Some(stop));
                    }
                    due = self.turns.next_due();
                }
            }
            if *due.get_or_insert_with(|| Instant::now() + COMMIT_EVERY) <= Instant::now() {
                self.commit()?;
                due = None;
            }
        }
    }

    fn enter(&mut self, entry: Entry) -> Result<()> {
        match entry {
            Entry::Gone(key) => self.remove_unclaimed(self.ledger.forget(key)?),
            Entry::Checkpoint(pending, checkpoint) => {
                self.has_checkpoints = true;
                self.mark_used(&checkpoint.call)?;
                self.ledger.save(&pending.input, &checkpoint, self.budget)
            }
            Entry::Unreadable(pending, cause) => {
                let failure = Failure::new("source", FailureKind::Source, cause.to_string());
                self.finish(&pending, None, vec![failure])
            }
            Entry::Finished(pending, mut finished) => {
                let failures = std::mem::take(&mut finished.failures);
                self.finish(&pending, Some(&finished), failures)
            }
        }
    }

    fn finish(
        &mut self,
        pending: &Pending,
        finished: Option<&Finished<Value>>,
        mut failures: Vec<Failure>,
    ) -> Result<()> {
        let (plan, input) = (&self.pipeline.plan, &pending.input);
        let mut must_commit = false;
        for writer in &mut self.writers {
            must_commit |= writer.prepare(&self.ledger)?;
        }
        if must_commit {
            self.commit()?;
            sink::publish(&self.out, &self.ledger, false)?;
        }
        let old_files =
            pending.earlier.as_ref().map(|known| self.ledger.forget(known.key)).transpose()?;

        let key = self.next_key;
        self.next_key.0 += 1;
        let mut status = finished.map_or(Status::Failed, |finished| finished.status);
        let mut outcomes = Vec::new();
        let outputs = finished.iter().flat_map(|finished| &finished.outputs);
        for ((sink, writer), output) in plan.sinks().iter().zip(&mut self.writers).zip(outputs) {
            let rows = &mut output.rows.iter().map(|(ordinals, value)| (&ordinals[..], value));
            let outcome = match writer.write(&self.ledger, Delivery { key, input, rows }) {
                Ok(()) => output.outcome,
                Err(WriteError::Run(error)) => return Err(error.into()),
                Err(cause) => {
                    let call = format!("sinks.{}", sink.name);
                    failures.insert(0, Failure::new(&call, FailureKind::Sink, cause.to_string()));
                    status = Status::Failed;
                    Outcome::Failed
                }
            };
            outcomes.push((sink.name.as_str(), outcome));
        }
        self.remove_unclaimed(old_files.unwrap_or_default())?;

        let spans = finished.iter().flat_map(|finished| &finished.history);
        let history: Vec<_> = spans
            .map(|span| (plan[span.call].name.as_str(), &span.first, span.count, span.fate))
            .collect();
        let ran = history.iter().filter(|(.., fate)| *fate == Fate::Done).map(|(call, ..)| *call);
        let wrote = outcomes
            .iter()
            .any(|(_, outcome)| matches!(outcome, Outcome::Present | Outcome::Dropped));
        if wrote || status != Status::Failed {
            // The empty name stands for a result that went through no Call.
            ran.chain([""]).try_for_each(|call| self.mark_used(call))?;
        }
        let ending = Ending { status, outcomes, history, failures: &failures };
        self.ledger.record(key, input, &ending)?;
        // A failed input keeps its checkpoints for `--retry-failed`.
        if self.has_checkpoints && status != Status::Failed {
            self.ledger.forget_checkpoints_of(input)?;
        }

        let mut tally = self.tally.lock();
        tally.written.add(status, 1);
        tally.tolerated += failures.iter().filter(|failure| failure.tolerated).count() as u64;
        drop(tally);
        self.report(&input.name, failures);
        Ok(())
    }

    fn report(&mut self, input: &str, failures: Vec<Failure>) {
        let rows: Vec<_> = failures
            .into_iter()
            .map(|failure| FailureRow { input: input.to_owned(), failure })
            .collect();
        if let Some(first) = rows.first() {
            self.logged_failures += 1;
            if self.logged_failures <= MOST_LOGGED_FAILURES {
                tracing::warn!("{first}");
            } else if self.logged_failures == MOST_LOGGED_FAILURES + 1 {
                tracing::warn!("further failures go only to failures.jsonl");
            }
        }
        self.uncommitted_failures.extend(rows);
    }

    fn remove_unclaimed(&self, files: Vec<String>) -> Result<()> {
        for file in files {
            if !self.ledger.is_claimed(&file)? {
                self.out.remove(&file)?;
            }
        }
        Ok(())
    }

    /// Notes that stored work now depends on `call`, and on the pipeline around it.
    fn mark_used(&mut self, call: &str) -> Result<()> {
        if !self.used.contains(call) {
            self.used.insert(call.to_owned());
            ["flow", "source", "sinks", &Pipeline::part_of(call)]
                .into_iter()
                .try_for_each(|part| self.ledger.mark_used(part))?;
        }
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        self.writers.iter_mut().try_for_each(|writer| writer.sync(&self.ledger))?;
        self.out.settle()?;
        self.ledger.note_models(self.pipeline)?;
        self.ledger.commit()?;
        let mut tally = self.tally.lock();
        let written = std::mem::take(&mut tally.written);
        tally.committed.merge(written);
        drop(tally);
        failures::append(&self.out, &std::mem::take(&mut self.uncommitted_failures))
    }

    fn too_many_failures(&self) -> Option<Error> {
        let most = self.options.max_failures?;
        let tally = self.tally.lock();
        (tally.committed.failed + tally.written.failed > most).then(|| {
            Error::Run(match most {
                0 => "an input failed, and the run was told to stop at the first".to_owned(),
                _ => format!("more than {most} inputs failed"),
            })
        })
    }
}
