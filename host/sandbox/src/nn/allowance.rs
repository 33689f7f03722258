//! Limits the host memory behind a guest's tensors, graphs and errors, which its linear memory does
//! not show. The count is the instance's own, apart from the run's budget.

use rayorch_inference::ByteSize;
use rayorch_values::{Budget, Charge};

/// What a handle costs apart from its contents, so that empty ones are bounded too.
const HANDLE_BYTES: u64 = 256;

#[derive(Debug, thiserror::Error)]
#[error("the stage's tensors and graphs would exceed its memory limit of {0}")]
pub(super) struct Exceeded(ByteSize);

/// Charges for one handle and the `bytes` behind it.
pub(super) fn charge(allowance: &Budget, bytes: usize) -> Result<Charge, Exceeded> {
    let bytes = (bytes as u64).saturating_add(HANDLE_BYTES);
    allowance.try_charge(bytes).ok_or(Exceeded(ByteSize(allowance.limit())))
}
