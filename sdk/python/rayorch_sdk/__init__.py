"""Write rayorch-host stages as plain Python functions.

    @stage
    def long_enough(text: str, *, min_words: int = 5) -> bool:
        return len(text.split()) >= min_words

A stage is one step of a pipeline. `rayorch-host plugin build` turns `plugin.py` and its stages
into a WebAssembly component, called a plugin, which the host runs in a sandbox.

The host starts an instance of the plugin for one stage, gives it the stage's `config` table, and
then sends it batches of Grains. A Grain is one unit of work, such as one page to read: it has a
CBOR value for each of the stage's inputs. The SDK decodes those values, checks them against your
type hints, calls your function, and encodes what it returns. Large payloads stay in the host, and
values refer to them with a `Blob`.

Invariants:

- Each Grain gets one outcome, in the order of the batch: its outputs or a `Failure`. The exception
  is `AttemptFailure`, after which the host retries the batch.
- A Grain does not fail because another one in its batch is bad. If a batch function raises, the
  SDK runs each Grain again alone.
- A `Blob` can be used only until the batch that received or wrote it returns.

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
