//! Decides whether a run may add to what is in OUT, and completes what a crash left half done.

use std::collections::BTreeSet;

use rayorch_data::out::Folder;
use rayorch_data::sink::{self, Mark, Register};

use super::options::{OnChange, RunOptions};
use crate::error::{Error, Result};
use crate::ledger::Ledger;
use crate::pipeline::Pipeline;

pub(super) fn prepare(
    pipeline: &Pipeline,
    options: &RunOptions,
    out: &Folder,
    ledger: &Ledger,
) -> Result<()> {
    if options.on_change == OnChange::Restart {
        // Committed before anything is removed, so that no missing result can pass for finished.
        ledger.begin_restart()?;
        ledger.commit()?;
    }
    if ledger.is_restarting()? {
        ledger.for_each_output(|path| out.remove(path))?;
        out.settle()?;
        ledger.finish_restart()?;
    }

    let identity = pipeline.identity();
    let changes = ledger.changes(&identity)?;
    let list = |keys: &BTreeSet<String>| {
        keys.iter().map(|key| format!("`{key}`")).collect::<Vec<_>>().join(", ")
    };
    if !changes.used.is_empty() {
        let out = out.remote().map_or(options.out.display().to_string(), ToString::to_string);
        let changed = list(&changes.used);
        if options.on_change == OnChange::Refuse {
            return Err(Error::Usage(format!(
                "the results in {out} come from a different pipeline: {changed} changed\n\
                 help: choose another OUT, pass --restart to replace those results, \
                 or pass --accept-changes to keep them and go on"
            )));
        }
        tracing::warn!("{changed} changed; the results already in {out} are kept");
        ledger.forget_checkpoints()?;
    } else if !changes.unused.is_empty() {
        tracing::info!("{} changed, but no finished work depends on that", list(&changes.unused));
    }

    sink::compact(out, ledger)?;
    for changed in
        changes.used.iter().chain(&changes.unused).filter_map(|key| key.strip_prefix("sinks."))
    {
        if let Some(shard) = sink::repair(out, ledger, changed)? {
            ledger.mark(&shard, Mark::Sealed)?;
        }
    }
    ledger.set_identity(&identity)?;
    ledger.pin_models(pipeline)?;
    ledger.begin_run()
}
