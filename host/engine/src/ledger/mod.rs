//! The durable record of an OUT folder, in SQLite: which inputs have finished, how, and what they
//! wrote. A run looks inputs up here to resume, and `status` and `explain` read it.
//!
//! One run writes at a time, always inside an open transaction that `commit` closes and reopens. The
//! sinks are synced before each commit, so the ledger never describes output that a crash can lose.

mod checkpoints;
mod commits;
mod counts;
mod digests;
mod home;
mod identity;
mod inputs;
mod outputs;
mod queries;

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

pub(crate) use checkpoints::Checkpoint;
pub use counts::InputCounts;
pub(crate) use home::open_out;
pub(crate) use inputs::{Ending, Known};
pub use queries::{Account, FailureRow, InputRecord, Step};
use rayorch_data::out::STATE_DIR;
use rusqlite::{Connection, OpenFlags, Params, Row};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};

const FORMAT: i64 = 1;

/// The ledger under `OUT/.rayorch/`.
pub struct Ledger {
    db: Connection,
    out: PathBuf,
    /// Held by the one run that may write. The system frees it however the process ends.
    _lock: Option<File>,
}

impl Ledger {
    /// Opens the ledger of an earlier or running run, to read it.
    pub fn open(out: impl AsRef<Path>) -> Result<Self> {
        let out = out.as_ref();
        let missing = || Error::Usage(format!("{} is not the OUT folder of a run", out.display()));
        let out = &match home::remote_of(out)? {
            Some(remote) => home::find(&remote)?.ok_or_else(missing)?,
            None => out.to_owned(),
        };
        if !database(out).exists() {
            return Err(missing());
        }
        // Not read-only: after a crash, the first reader has to replay SQLite's log.
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let db = Connection::open_with_flags(database(out), flags)?;
        let ledger = Self { db, out: out.to_owned(), _lock: None };
        if ledger.format()? == 0 { Err(missing()) } else { Ok(ledger) }
    }

    /// Opens or creates the ledger for a run, locks out other runs, and begins a transaction.
    pub(crate) fn for_run(out: &Path) -> Result<Self> {
        let state = out.join(STATE_DIR);
        fs::create_dir_all(&state).map_err(|error| Error::io("create", &state, error))?;
        let lock = take_lock(out)?;
        let ledger =
            Self { db: Connection::open(database(out))?, out: out.to_owned(), _lock: Some(lock) };
        let is_new = ledger.format()? == 0;
        ledger.db.set_prepared_statement_cache_capacity(64);
        ledger.db.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; BEGIN IMMEDIATE",
        )?;
        if is_new {
            ledger.db.execute_batch(include_str!("schema.sql"))?;
            ledger.db.pragma_update(None, "user_version", FORMAT)?;
        }
        Ok(ledger)
    }

    /// Whether a run is writing to this OUT now.
    pub fn is_running(&self) -> bool {
        let lock = File::open(self.out.join(STATE_DIR).join("lock"));
        lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    pub(crate) fn commit(&self) -> Result<()> {
        Ok(self.db.execute_batch("COMMIT; BEGIN IMMEDIATE")?)
    }

    /// Discards every change since the last commit. SQLite may have done so already, after a failed write.
    pub(crate) fn roll_back(&self) -> Result<()> {
        if !self.db.is_autocommit() {
            self.db.execute_batch("ROLLBACK")?;
        }
        Ok(self.db.execute_batch("BEGIN IMMEDIATE")?)
    }

    pub(crate) fn begin_run(&self) -> Result<()> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.execute("INSERT INTO runs (started_unix) VALUES (?)", [now.as_secs()])
    }

    pub(crate) fn end_run(&self, summary: &impl Serialize) -> Result<()> {
        let sql = "UPDATE runs SET summary = ? WHERE id = (SELECT max(id) FROM runs)";
        self.execute(sql, [to_json(summary)])
    }

    /// Forgets every input, but keeps the list of outputs until the caller has removed them.
    pub(crate) fn begin_restart(&self) -> Result<()> {
        self.forget_checkpoints()?;
        Ok(self
            .db
            .execute_batch("DELETE FROM identity; DELETE FROM inputs; DELETE FROM failures")?)
    }

    /// Whether a restart has begun and not finished. This is also true of a new ledger.
    pub(crate) fn is_restarting(&self) -> Result<bool> {
        Ok(!self.has_rows("identity")?)
    }

    pub(crate) fn finish_restart(&self) -> Result<()> {
        Ok(self.db.execute_batch("DELETE FROM files; DELETE FROM shards; DELETE FROM segments")?)
    }

    fn format(&self) -> Result<i64> {
        let path = database(&self.out);
        self.db.busy_timeout(Duration::from_secs(30))?;
        let format = self.db.pragma_query_value(None, "user_version", |row| row.get(0));
        match format.map_err(|error| Error::io("read the ledger", &path, error))? {
            newer if newer > FORMAT => Err(Error::Usage(format!(
                "{} has format {newer}, and this host reads up to {FORMAT}\nhelp: update rayorch-host",
                path.display()
            ))),
            format => Ok(format),
        }
    }

    fn execute(&self, sql: &str, params: impl Params) -> Result<()> {
        Ok(self.db.prepare_cached(sql)?.execute(params).map(drop)?)
    }

    fn rows<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        let mut statement = self.db.prepare_cached(sql)?;
        Ok(statement.query_map(params, read)?.collect::<rusqlite::Result<_>>()?)
    }

    fn has_rows(&self, table: &str) -> Result<bool> {
        Ok(self.db.prepare(&format!("SELECT 1 FROM {table}"))?.exists([])?)
    }
}

fn database(out: &Path) -> PathBuf {
    out.join(STATE_DIR).join("ledger.sqlite")
}

fn take_lock(out: &Path) -> Result<File> {
    let path = out.join(STATE_DIR).join("lock");
    let lock = File::create(&path).map_err(|error| Error::io("create", &path, error))?;
    // `status` holds the lock for an instant to see whether it is free.
    for _ in 0..10 {
        match lock.try_lock() {
            Ok(()) => return Ok(lock),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(10)),
            Err(TryLockError::Error(error)) => return Err(Error::io("lock", &path, error)),
        }
    }
    Err(Error::Run(format!(
        "another run is writing to {}\nhelp: wait for it to end, or choose another OUT",
        out.display()
    )))
}

fn to_json(value: &impl Serialize) -> String {
    // Only a map with keys that are not text could fail, and the ledger stores none.
    serde_json::to_string(value).unwrap_or_default()
}

fn json_column<T: DeserializeOwned>(row: &Row<'_>, column: usize) -> rusqlite::Result<T> {
    serde_json::from_str(row.get_ref(column)?.as_str()?).map_err(|error| {
        rusqlite::Error::FromSqlConversionFailure(column, rusqlite::types::Type::Text, error.into())
    })
}
