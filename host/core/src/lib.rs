//! The flow compiler, lineage, queues and commits of rayorch-host, with no I/O.
