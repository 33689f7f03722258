/** This Grain cannot succeed. It is not retried. Any other thrown value counts as one. */
export class RecordFailure extends Error {}

/** Nor is it worth running this Call for the Grain's siblings. */
export class GroupFailure extends Error {}

/** Something passing went wrong. The host retries the whole batch. */
export class AttemptFailure extends Error {}
