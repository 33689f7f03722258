use std::mem::discriminant;

use crate::Outcome;

/// The index of a failure among those of its input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cause(pub u32);

/// Two different outcomes were published for one Item: a bug in the host, never in a pipeline.
#[derive(Debug, thiserror::Error)]
#[error("internal error: a lineage fact was contradicted")]
#[non_exhaustive]
pub struct Contradiction;

#[derive(Clone, Debug)]
pub(super) enum Fact<V> {
    Pending,
    Present(V),
    /// Present, but without a value: nothing needs it any more, or the Item is an Expansion's.
    Freed,
    Dropped,
    Failed(Cause),
    Suppressed(Cause),
}

impl<V> Fact<V> {
    /// Returns true if the fact was pending. A repeat of the same outcome keeps the first value.
    pub fn settle(&mut self, new: Self) -> Result<bool, Contradiction> {
        match (&*self, &new) {
            (Fact::Pending, _) => {
                *self = new;
                Ok(true)
            }
            (Fact::Freed, Fact::Present(_)) => Ok(false),
            (old, new) if discriminant(old) == discriminant(new) => Ok(false),
            _ => Err(Contradiction),
        }
    }

    pub fn free(&mut self) {
        if matches!(self, Fact::Present(_)) {
            *self = Fact::Freed;
        }
    }

    pub fn value(&self) -> Option<&V> {
        match self {
            Fact::Present(value) => Some(value),
            _ => None,
        }
    }

    pub fn cause(&self) -> Option<Cause> {
        match self {
            Fact::Failed(cause) | Fact::Suppressed(cause) => Some(*cause),
            _ => None,
        }
    }

    pub fn outcome(&self) -> Option<Outcome> {
        match self {
            Fact::Pending => None,
            Fact::Present(_) | Fact::Freed => Some(Outcome::Present),
            Fact::Dropped => Some(Outcome::Dropped),
            Fact::Failed(_) => Some(Outcome::Failed),
            Fact::Suppressed(_) => Some(Outcome::Suppressed),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fact_can_be_repeated_but_not_contradicted() {
        let mut fact = Fact::Pending;
        assert!(fact.settle(Fact::Present(1)).unwrap());
        assert!(!fact.settle(Fact::Present(1)).unwrap());
        assert!(fact.settle(Fact::Dropped).is_err());
        assert_eq!(fact.value(), Some(&1));
    }
}
