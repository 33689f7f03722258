"""Write rayorch-host stages as plain Python functions.

    @stage
    def long_enough(text: str, *, min_words: int = 5) -> bool:
        return len(text.split()) >= min_words

Messages of the standard `logging` module go to the run's log. The package also imports in an
ordinary interpreter, for unit tests: there, blobs live in memory and models fail.
"""

from ._blob import Blob
from ._failure import AttemptFailure, Failure, GroupFailure, RecordFailure
from ._model import Model
from ._stage import stage
from ._tensor import Tensor

__all__ = [
    "AttemptFailure",
    "Blob",
    "Failure",
    "GroupFailure",
    "Model",
    "RecordFailure",
    "Tensor",
    "stage",
]
