//! Every batch in the Trace Event Format, which Perfetto opens.
//!
//! The array form needs no closing bracket, so the trace of a killed run opens too.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::{Map, Value, json};

use super::summary::Summary;
use crate::error::{Error, Result};

/// A browser could not open much more.
const MOST_BYTES: usize = 512 << 20;
/// The counters are a process of their own, and each worker is another.
const COUNTERS_PID: usize = 1;

pub(crate) struct Trace {
    path: PathBuf,
    /// None once the trace has ended early.
    file: Option<File>,
    /// Whole events only.
    unwritten: String,
    written_bytes: usize,
    calls: Vec<String>,
    workers: HashMap<String, Worker>,
    tracks: usize,
}

struct Worker {
    pid: usize,
    /// For each Call. Slices on one track must not overlap.
    tracks: Vec<Vec<Track>>,
}

struct Track {
    tid: usize,
    free_from_micros: u64,
}

impl Trace {
    pub fn create(path: &Path, calls: Vec<String>) -> Result<Self> {
        let file = File::create(path).map_err(|error| {
            Error::Usage(format!("cannot create the trace {}: {error}", path.display()))
        })?;
        Ok(Self {
            path: path.to_owned(),
            file: Some(file),
            unwritten: format!("[{}", naming("process_name", COUNTERS_PID, 0, "queues and memory")),
            written_bytes: 0,
            calls,
            workers: HashMap::new(),
            tracks: 0,
        })
    }

    pub fn batch(&mut self, call: usize, worker: &str, time: Range<Duration>, details: Value) {
        let (start, end) = (time.start.as_micros() as u64, time.end.as_micros() as u64);
        let (pid, tid) = self.track(call, worker, start..end);
        let slice = json!({
            "ph": "X", "cat": "batch", "name": self.calls[call], "pid": pid, "tid": tid,
            "ts": start, "dur": end - start, "args": details,
        });
        self.push(&slice);
    }

    /// Adds the counters, and writes what has gathered.
    pub fn sample(&mut self, summary: &Summary) {
        let queued =
            summary.calls.iter().map(|call| (call.name.clone(), json!(call.counts.queued)));
        let counters = [
            ("queued", queued.collect::<Map<_, _>>().into()),
            ("memory", json!({ "bytes": summary.memory.used_bytes })),
            ("inputs", json!({ "finished": summary.inputs.total })),
        ];
        let ts = (summary.seconds * 1e6) as u64;
        for (name, args) in counters {
            self.push(
                &json!({ "ph": "C", "name": name, "pid": COUNTERS_PID, "ts": ts, "args": args }),
            );
        }
        self.write();
        if self.file.is_some() && self.written_bytes > MOST_BYTES {
            tracing::warn!("the trace ends here, at {} MiB", MOST_BYTES >> 20);
            self.close();
        }
    }

    fn track(&mut self, call: usize, worker: &str, micros: Range<u64>) -> (usize, usize) {
        let pid = COUNTERS_PID + 1 + self.workers.len();
        if !self.workers.contains_key(worker) {
            self.push(&naming("process_name", pid, 0, worker));
        }
        let new = || Worker { pid, tracks: self.calls.iter().map(|_| Vec::new()).collect() };
        let worker = self.workers.entry(worker.to_owned()).or_insert_with(new);
        let (pid, tracks) = (worker.pid, &mut worker.tracks[call]);

        // Batches arrive as they end. The tightest fit leaves room for a long one that ends later.
        let free = tracks.iter_mut().filter(|track| track.free_from_micros <= micros.start);
        if let Some(track) = free.max_by_key(|track| track.free_from_micros) {
            track.free_from_micros = micros.end;
            return (pid, track.tid);
        }
        self.tracks += 1;
        // Perfetto takes a thread whose id is its process's for the main one.
        let tid = 100_000 + self.tracks;
        tracks.push(Track { tid, free_from_micros: micros.end });
        self.push(&naming("thread_name", pid, tid, &self.calls[call]));
        (pid, tid)
    }

    fn push(&mut self, event: &Value) {
        if self.file.is_some() {
            self.unwritten += ",\n";
            self.unwritten += &event.to_string();
        }
    }

    fn write(&mut self) {
        let Some(file) = &mut self.file else { return };
        if let Err(error) = file.write_all(self.unwritten.as_bytes()) {
            tracing::warn!("the trace ends here: {}", Error::io("write", &self.path, error));
            self.file = None;
        }
        self.written_bytes += self.unwritten.len();
        self.unwritten.clear();
    }

    fn close(&mut self) {
        self.unwritten += "]\n";
        self.write();
        self.file = None;
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        self.close();
    }
}

fn naming(what: &str, pid: usize, tid: usize, name: &str) -> Value {
    json!({ "ph": "M", "name": what, "pid": pid, "tid": tid, "args": { "name": name } })
}
