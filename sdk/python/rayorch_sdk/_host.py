"""The calls that a stage can make to the host.

`Host` is an in-memory stand-in for unit tests. Inside a component, `_component` sets `current` to a
subclass that calls the real host.
"""

from ._failure import AttemptFailure
from ._tensor import Tensor


class Host:
    def __init__(self) -> None:
        self._blobs: list[bytes] = []

    def write_blob(self, data: bytes) -> int:
        self._blobs.append(data)
        return len(self._blobs) - 1

    def blob_size(self, blob: int) -> int:
        return len(self._blobs[blob])

    def read_blob(self, blob: int, offset: int, length: int) -> bytes:
        return self._blobs[blob][offset : offset + length]

    def metadata(self, model: str, key: str) -> str | None:
        return None

    def asset(self, model: str, file: str) -> bytes | None:
        return None

    def infer(self, model: str, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        raise AttemptFailure("models run only inside rayorch-host")


current = Host()
