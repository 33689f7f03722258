//! Uses every public item of `rayorch-engine` 0.1.0. If this stops compiling, so does a program
//! that embeds the engine. Nothing here runs.

// A frozen program cannot follow new lints, and deprecating an item does not break it.
#![allow(warnings, clippy::all)]

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use rayorch_engine::{
    Account, Bottleneck, ByteSize, CallCounts, CallSummary, Error, Failure, FailureKind,
    FailureRow, Fate, InputCounts, InputRecord, Interrupt, Ledger, Listen, LoadOptions,
    MemorySummary, OnChange, Outcome, Pipeline, PipelineBuilder, Policy, Port, RunOptions, Status,
    Step, Stop, Summary, Token, WorkerOptions, WorkerSummary, run_worker,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use smallvec::SmallVec;

type Result<T> = std::result::Result<T, Error>;

/// Compiles if the type implements the traits.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: () = {
            const fn check<T: $($bounds)+ + 'static>() {}
            check::<$type>()
        };
    };
}

/// Compiles if the struct has these public fields, with these types. It may have more.
macro_rules! fields {
    ($type:ty { $($field:ident: $field_type:ty),+ $(,)? }) => {
        $(const _: fn($type) -> $field_type = |value| value.$field;)+
    };
}

/// Compiles if the enum has these unit variants. It may have more.
macro_rules! variants {
    ($type:ident: $($variant:ident),+) => {
        $(const _: fn($type) -> bool = |value| matches!(value, $type::$variant);)+
        const _: &[$type] = &[$($type::$variant),+];
    };
}

mod errors {
    use super::*;

    implements!(Error: Debug + Display + std::error::Error + Send + Sync);
    const _: [fn(String) -> Error; 3] = [Error::Pipeline, Error::Usage, Error::Run];

    fn message(error: Error) -> Option<String> {
        match error {
            Error::Pipeline(text) | Error::Usage(text) | Error::Run(text) => Some(text),
            _ => None,
        }
    }
}

mod pipelines {
    use super::*;

    implements!(LoadOptions: Clone + Debug + Default + Send + Sync);
    fields!(LoadOptions { set: Vec<String>, models: Option<PathBuf>, trust: Option<PathBuf>, });

    implements!(Pipeline: Display + Send + Sync);
    const _: fn() -> serde_json::Value = Pipeline::json_schema;
    const _: fn(&Pipeline) -> String = Pipeline::mermaid;
    const _: fn(&Pipeline) -> Vec<&str> = Pipeline::unused_calls;
    const _: fn(&Pipeline, &RunOptions, &mut dyn FnMut(&Summary)) -> Result<Summary> =
        Pipeline::run;

    fn load(path: impl AsRef<Path>, options: &LoadOptions) -> Result<Pipeline> {
        Pipeline::load(path, options)
    }

    implements!(Port: Clone + Debug + Send + Sync);
    const _: fn(&Port) -> Port = Port::optional;

    type Builder = PipelineBuilder;
    implements!(Builder: Debug + Send + Sync);
    const _: fn(&str, &str) -> (Builder, Port) = Builder::new;
    const _: fn(&mut Builder, &str) -> Port = Builder::column;
    const _: fn(&mut Builder, &Port, &Port) -> Port = Builder::filter;
    const _: fn(&mut Builder, &Port, &Port) -> Port = Builder::broadcast;
    const _: fn(&mut Builder, &Port) -> Port = Builder::tolerate;
    const _: for<'a> fn(&'a mut Builder, &str, &Port, &str, &str) -> &'a mut Builder =
        Builder::sink;
    const _: fn(Builder, &LoadOptions) -> Result<Pipeline> = Builder::build;

    fn set<'a>(builder: &'a mut Builder, key: &str, value: impl Serialize) -> &'a mut Builder {
        Builder::set(builder, key, value)
    }

    fn any_number_of_ports<const N: usize>() {
        let _: fn(&mut Builder, &str, &str, &[&Port]) -> [Port; N] = Builder::call::<N>;
        let _: fn(&mut Builder, [&Port; N]) -> [Port; N] = Builder::expand::<N>;
        let _: fn(&mut Builder, [&Port; N], Option<&Port>) -> [Port; N] = Builder::reduce::<N>;
    }
}

mod runs {
    use super::*;

    implements!(RunOptions: Clone + Debug + Send + Sync);
    fields!(RunOptions {
        inputs: Vec<PathBuf>,
        out: PathBuf,
        memory_bytes: Option<u64>,
        cores: Option<NonZeroUsize>,
        policy: Policy,
        max_active: Option<NonZeroUsize>,
        limit: Option<u64>,
        retry_failed: bool,
        max_failures: Option<u64>,
        on_change: OnChange,
        listen: Option<Listen>,
        trace: Option<PathBuf>,
        interrupt: Interrupt,
    });

    fn options(
        inputs: impl IntoIterator<Item = impl Into<PathBuf>>,
        out: impl Into<PathBuf>,
    ) -> RunOptions {
        RunOptions::new(inputs, out)
    }

    implements!(OnChange: Copy + Debug + Default + Eq + Send + Sync);
    variants!(OnChange: Refuse, Accept, Restart);

    implements!(Policy: Copy + Debug + Default + Eq + Send + Sync);
    variants!(Policy: Adaptive, Fifo, Lifo);

    implements!(Interrupt: Clone + Debug + Default + Send + Sync);
    const _: fn(&Interrupt) = Interrupt::trigger;
    const _: fn(&Interrupt) -> bool = Interrupt::is_triggered;

    implements!(ByteSize: Copy + Debug + Display + Ord + FromStr<Err = String> + Send + Sync);
    implements!(ByteSize: Serialize + DeserializeOwned);
    const _: fn(u64) -> ByteSize = ByteSize;
    const _: fn(ByteSize) -> u64 = |ByteSize(bytes)| bytes;
}

mod summaries {
    use super::*;

    implements!(Summary: Clone + Debug + Default + Serialize + Send + Sync);
    fields!(Summary {
        inputs: InputCounts,
        resumed: u64,
        tolerated: u64,
        expected: Option<u64>,
        calls: Vec<CallSummary>,
        workers: Option<BTreeMap<String, WorkerSummary>>,
        seconds: f64,
        memory: MemorySummary,
        bottleneck: Option<Bottleneck>,
        stopped: Option<Stop>,
    });
    const _: fn(&Summary) -> serde_json::Result<Box<RawValue>> = Summary::profile;

    implements!(InputCounts: Copy + Debug + Default + Eq + Serialize + Send + Sync);
    fields!(InputCounts { total: u64, done: u64, dropped: u64, failed: u64 });

    implements!(CallSummary: Clone + Debug + Default + Serialize + Send + Sync);
    fields!(CallSummary {
        name: String,
        counts: CallCounts,
        batch: usize,
        replicas: usize,
        busy_seconds: f64,
        waiting_seconds: f64,
    });
    const _: fn(&CallSummary) -> Vec<(&'static str, u64)> = CallSummary::outcomes;
    const _: fn(&CallSummary) -> Option<f64> = CallSummary::fill;

    implements!(CallCounts: Clone + Debug + Default + Serialize + Send + Sync);
    fields!(CallCounts {
        grains: u64,
        batches: u64,
        skipped: u64,
        retries: u64,
        done: u64,
        recalled: u64,
        dropped: u64,
        failed: u64,
        suppressed: u64,
        unneeded: u64,
        ignored_reports: u64,
        queued: usize,
        in_flight: usize,
    });

    implements!(WorkerSummary: Clone + Debug + Default + Serialize + Send + Sync);
    fields!(WorkerSummary { grains: u64, fetched_bytes: u64, losses: u64 });

    implements!(MemorySummary: Copy + Debug + Default + Serialize + Send + Sync);
    fields!(MemorySummary {
        budget_bytes: u64,
        used_bytes: u64,
        peak_bytes: u64,
        spilled_bytes: u64,
    });

    implements!(Bottleneck: Clone + Debug + Serialize + Send + Sync);
    fields!(Bottleneck { call: String, finding: String, advice: Vec<String>, });

    implements!(Stop: Clone + Debug + Serialize + Send + Sync);
    fields!(Stop { cause: String, interrupted: bool });
}

mod ledgers {
    use super::*;

    implements!(Ledger: Send);
    const _: fn(&Ledger) -> bool = Ledger::is_running;
    const _: fn(&Ledger) -> &Path = Ledger::folder;
    const _: fn(&Ledger) -> Result<Account> = Ledger::account;
    const _: fn(&Ledger, u32) -> Result<(u64, Vec<FailureRow>)> = Ledger::latest_failures;
    const _: fn(&Ledger) -> Result<Option<Box<RawValue>>> = Ledger::profile;
    const _: fn(&Ledger, &str) -> Result<Vec<InputRecord>> = Ledger::explain;

    fn open(out: impl AsRef<Path>) -> Result<Ledger> {
        Ledger::open(out)
    }

    fn failures(ledger: &Ledger, visit: impl FnMut(FailureRow) -> Result<()>) -> Result<()> {
        Ledger::for_each_failure(ledger, visit)
    }

    implements!(Account: Debug + Serialize + Send + Sync);
    fields!(Account {
        inputs: InputCounts,
        tolerated: u64,
        checkpoints: u64,
        runs: u64,
        running: bool,
        last_run: Option<serde_json::Value>,
    });

    implements!(FailureRow: Debug + Display + Serialize + Send + Sync);
    fields!(FailureRow { input: String, failure: Failure });

    implements!(InputRecord: Debug + Serialize + Send + Sync);
    fields!(InputRecord {
        input: String,
        location: String,
        status: Status,
        outcomes: BTreeMap<String, Outcome>,
        outputs: Vec<String>,
        history: Vec<Step>,
        failures: Vec<Failure>,
    });

    implements!(Step: Debug + Serialize + Send + Sync);
    fields!(Step { call: String, ordinals: Vec<u32>, count: u32, fate: Fate, });

    implements!(Failure: Clone + Debug + Display + Eq + Serialize + DeserializeOwned + Send + Sync);
    fields!(Failure {
        call: String,
        ordinals: SmallVec<[u32; 4]>,
        kind: FailureKind,
        cause: String,
        attempts: u32,
        tolerated: bool,
    });
    const _: fn(&str, FailureKind, String) -> Failure = Failure::new;

    implements!(FailureKind: Copy + Debug + Eq + Serialize + DeserializeOwned + Send + Sync);
    variants!(FailureKind: Record, Group, Attempt, Lost, Flow, Source, Sink);

    implements!(Fate: Copy + Debug + Eq + Serialize + DeserializeOwned + Send + Sync);
    variants!(Fate: Done, Recalled, Dropped, Failed, Suppressed, Unneeded);

    implements!(Status: Copy + Debug + Eq + Serialize + DeserializeOwned + Send + Sync);
    variants!(Status: Done, Dropped, Failed);

    implements!(Outcome: Copy + Debug + Eq + Serialize + DeserializeOwned + Send + Sync);
    variants!(Outcome: Present, Dropped, Failed, Suppressed);

    /// These two enums are exhaustive, so a new variant breaks a program.
    fn exhaustive(status: Status, outcome: Outcome) {
        let (Status::Done | Status::Dropped | Status::Failed) = status;
        let (Outcome::Present | Outcome::Dropped | Outcome::Failed | Outcome::Suppressed) = outcome;
    }
}

mod clusters {
    use super::*;

    implements!(Token: Clone + Debug + Send + Sync);

    /// The engine does not export the error type of `Token::new`, so only its traits count.
    fn token() {
        fn check<E>(_: fn(&str) -> std::result::Result<Token, E>)
        where
            E: std::error::Error + Clone + Send + Sync + 'static,
            Error: From<E>,
        {
        }
        check(Token::new);
    }

    implements!(Listen: Clone + Debug + Send + Sync);
    fields!(Listen { address: String, token: Token, min_workers: usize });

    fn listen(address: impl Into<String>, token: Token) -> Listen {
        Listen::new(address, token)
    }

    implements!(WorkerOptions: Clone + Debug + Send + Sync);
    fields!(WorkerOptions {
        join: String,
        token: Token,
        listen: Option<String>,
        name: Option<String>,
        cores: Option<NonZeroUsize>,
        memory_bytes: Option<u64>,
        labels: Vec<String>,
        trust: Option<PathBuf>,
        wait: Duration,
        interrupt: Interrupt,
    });

    fn worker(join: impl Into<String>, token: Token) -> WorkerOptions {
        WorkerOptions::new(join, token)
    }

    const _: fn(&WorkerOptions) -> Result<()> = run_worker;
}
