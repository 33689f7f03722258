"""The three ways in which a stage can fail: for one Grain, for a group, or for an attempt."""


class Failure(Exception):
    """Raise one of the subclasses. Any other exception counts as a `RecordFailure`."""


class RecordFailure(Failure):
    """Fails this Grain for good, as for a corrupt input. The host does not retry it."""


class GroupFailure(Failure):
    """Fails this Grain for good, and makes the host skip this step for its unfinished siblings.

    Siblings are Grains with the same parent, such as the pages of one PDF.
    """


class AttemptFailure(Failure):
    """Reports a transient error, such as a time-out. The host retries the whole batch."""
