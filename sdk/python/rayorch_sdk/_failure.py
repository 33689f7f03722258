"""The three ways in which a stage can fail."""


class Failure(Exception):
    """Raise one of the subclasses. Any other exception counts as a `RecordFailure`."""


class RecordFailure(Failure):
    """This Grain cannot succeed. It is not retried."""


class GroupFailure(Failure):
    """Nor is it worth running this Call for the Grain's siblings."""


class AttemptFailure(Failure):
    """Something passing went wrong. The host retries the whole batch."""
