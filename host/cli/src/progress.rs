//! The live display: redrawn in place on a terminal, and plain lines elsewhere.

use std::collections::VecDeque;
use std::fmt::Write as _;
use std::time::Duration;

use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressStyle};
use rayorch_engine::{ByteSize, Summary};

use crate::table::{CallTable, count};
use crate::terminal::{self, LIVE};

const PLAIN_EVERY_SECONDS: f64 = 5.0;
/// Rates are taken over this long, so that they follow the run and do not flicker.
const RATE_WINDOW_SECONDS: f64 = 10.0;

pub struct Progress {
    bar: Option<ProgressBar>,
    next_plain_seconds: f64,
    /// Each sample is a time, and the number of items that each Call had finished by then.
    samples: VecDeque<(f64, Vec<u64>)>,
}

impl Progress {
    pub fn new() -> Self {
        let bar = (!LIVE.is_hidden()).then(|| {
            let style = ProgressStyle::with_template("{bar:30.cyan/dim} {msg}");
            let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
            LIVE.add(ProgressBar::new(1).with_style(style.progress_chars("━╸─")))
        });
        Self { bar, next_plain_seconds: 1.0, samples: VecDeque::new() }
    }

    pub fn show(&mut self, summary: &Summary) {
        let rates = self.rates(summary);
        let mut text = headline(summary);
        if let Some(bar) = &self.bar {
            // The headings are padded so that the columns stay still as the figures grow.
            let mut rates = rates.iter();
            let mut table = CallTable::new(&summary.calls);
            table
                .column("     done", |call| count(call.counts.done))
                .column(" failed", |call| count(call.counts.failed))
                .column("running", |call| count(call.counts.in_flight as u64))
                .column("   queued", |call| count(call.counts.queued as u64))
                .column("per second", |_| format!("{:.1}", rates.next().unwrap_or(&0.0)));
            if !summary.calls.is_empty() {
                let _ = write!(text, "\n{}", table.text());
            }
            let memory = summary.memory;
            let _ = write!(
                text,
                "\n  memory {} of {}",
                ByteSize(memory.used_bytes),
                ByteSize(memory.budget_bytes)
            );
            bar.set_length(summary.expected.unwrap_or(u64::MAX));
            bar.set_position(summary.inputs.total);
            bar.set_message(text);
        } else if summary.seconds >= self.next_plain_seconds {
            self.next_plain_seconds = summary.seconds + PLAIN_EVERY_SECONDS;
            for (call, rate) in summary.calls.iter().zip(rates) {
                let _ = write!(
                    text,
                    " | {} {} done, {} queued, {rate:.1}/s",
                    call.name, call.counts.done, call.counts.queued
                );
            }
            terminal::note(&format!("[{:.0}s] {text}", summary.seconds));
        }
    }

    fn rates(&mut self, summary: &Summary) -> Vec<f64> {
        let done: Vec<_> = summary.calls.iter().map(|call| call.counts.done).collect();
        self.samples.retain(|(seconds, _)| summary.seconds - seconds <= RATE_WINDOW_SECONDS);
        self.samples.push_back((summary.seconds, done.clone()));
        let (since, before) = &self.samples[0];
        let seconds = (summary.seconds - since).max(1e-3);
        done.iter()
            .zip(before)
            .map(|(now, before)| now.saturating_sub(*before) as f64 / seconds)
            .collect()
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

fn headline(summary: &Summary) -> String {
    let inputs = summary.inputs;
    let expected =
        summary.expected.map_or("?".to_owned(), |expected| HumanCount(expected).to_string());
    let mut text = format!("{}/{expected} inputs", HumanCount(inputs.total));
    if inputs.failed > 0 {
        let _ = write!(text, ", {} failed", HumanCount(inputs.failed));
    }
    // Inputs that an earlier run finished took no time, so they say nothing of the pace.
    let pace = summary.seconds / (inputs.total - summary.resumed) as f64;
    let left = summary.expected.map(|expected| expected.saturating_sub(inputs.total) as f64 * pace);
    if let Some(Ok(left)) = left.map(Duration::try_from_secs_f64) {
        let _ = write!(text, ", ETA {:#}", HumanDuration(left));
    }
    text
}
