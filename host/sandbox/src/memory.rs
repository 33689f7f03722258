//! Bounds a guest's memories and tables, and counts them against the budget.

use rayorch_values::{Budget, Charge};
use wasmtime::{Error, ResourceLimiter, Result};

use crate::error::{attempt_failure, size};

/// Each memory takes gigabytes of address space, however little of it is used.
const MAX_MEMORIES: usize = 16;
const MAX_CORE_INSTANCES: usize = 1000;

pub(crate) struct Memory {
    limit_bytes: u64,
    held: Charge,
}

impl Memory {
    pub fn new(limit_bytes: u64, budget: &Budget) -> Self {
        Self { limit_bytes, held: budget.charge(0) }
    }

    pub fn bytes(&self) -> u64 {
        self.held.bytes()
    }

    /// Fails if a guest could not hold `bytes` at all.
    pub fn check(&self, bytes: u64) -> Result<()> {
        if bytes <= self.limit_bytes {
            return Ok(());
        }
        let limit = size(self.limit_bytes);
        Err(attempt_failure(format!("the stage went over its memory limit of {limit} (`memory`)")))
    }

    /// Traps over the limit. If growth only failed, the guest would abort with a vaguer message.
    fn grow(&mut self, bytes: usize) -> Result<bool> {
        let total = self.bytes().saturating_add(bytes as u64);
        self.check(total)?;
        self.held.resize(total);
        Ok(true)
    }
}

impl ResourceLimiter for Memory {
    fn memory_growing(&mut self, now: usize, wanted: usize, max: Option<usize>) -> Result<bool> {
        if max.is_some_and(|max| wanted > max) {
            self.check(wanted as u64)?;
            return Ok(false);
        }
        self.grow(wanted.saturating_sub(now))
    }

    fn memory_grow_failed(&mut self, error: Error) -> Result<()> {
        Err(attempt_failure(format!("the stage's memory could not grow: {error}")))
    }

    fn table_growing(&mut self, now: usize, wanted: usize, max: Option<usize>) -> Result<bool> {
        if max.is_some_and(|max| wanted > max) {
            return Ok(false);
        }
        self.grow(wanted.saturating_sub(now).saturating_mul(size_of::<usize>()))
    }

    fn instances(&self) -> usize {
        MAX_CORE_INSTANCES
    }

    fn memories(&self) -> usize {
        MAX_MEMORIES
    }
}
