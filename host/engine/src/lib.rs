//! Runs rayorch-host pipelines: sources, executors, sinks and the ledger.
