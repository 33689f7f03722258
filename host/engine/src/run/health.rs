//! Stops a run whose stage fails everything, before it has failed a million inputs.

use rayorch_core::{FailureKind, Finished, Plan};
use rayorch_values::Value;

use crate::error::{Error, Result};

/// Inputs in a row that crash a stage, with no success of it in between.
const MOST_CRASHES: u64 = 64;
/// Inputs that a stage refuses before its first success. Refusals are often the inputs' own fault,
/// and bad inputs often lie together, so this is more patient.
const MOST_REFUSALS: u64 = 256;

#[derive(Clone, Default)]
struct Streak {
    successes: u64,
    crashes: u64,
    refusals: u64,
}

pub(super) struct Health(Vec<Streak>);

impl Health {
    pub fn new(plan: &Plan) -> Self {
        Self(vec![Streak::default(); plan.calls().len()])
    }

    /// `successes` gives the number of Grains that a Call has done so far.
    pub fn observe(
        &mut self,
        plan: &Plan,
        finished: &Finished<Value>,
        successes: impl Fn(rayorch_core::CallId) -> u64,
    ) -> Result<()> {
        for ((id, call), streak) in plan.calls().zip(&mut self.0) {
            let Some(failure) = finished.failures.iter().find(|failure| failure.call == call.name)
            else {
                continue;
            };
            if streak.successes != successes(id) {
                *streak = Streak { successes: successes(id), ..Streak::default() };
            }
            match failure.kind {
                FailureKind::Attempt | FailureKind::Lost => streak.crashes += 1,
                _ => streak.refusals += u64::from(streak.successes == 0),
            }
            if streak.crashes >= MOST_CRASHES || streak.refusals >= MOST_REFUSALS {
                return Err(Error::Run(format!(
                    "`{}` failed {} inputs in a row, with no success: {}\n\
                     help: mend the stage and pass --retry-failed; if those inputs are bad, run again to go on after them",
                    call.name,
                    streak.crashes + streak.refusals,
                    failure.cause
                )));
            }
        }
        Ok(())
    }
}
