/**
 * Fails this Grain for good, as for a corrupt input. The host does not retry it. A thrown value
 * that is none of these three classes counts as a `RecordFailure`.
 */
export class RecordFailure extends Error {}

/**
 * Fails this Grain for good, and makes the host skip this step for the unfinished Grains that have
 * the same parent, such as the other pages of a PDF.
 */
export class GroupFailure extends Error {}

/** Reports a transient error, such as a time-out. The host retries the whole batch. */
export class AttemptFailure extends Error {}
