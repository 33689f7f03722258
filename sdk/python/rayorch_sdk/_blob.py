"""Large payloads, which stay in the host until a stage reads them."""

import io
from dataclasses import dataclass
from typing import Any

from . import _host


@dataclass(frozen=True, slots=True)
class Blob:
    """Bytes held by the host. Passing a blob on copies nothing.

    A blob can be used only until the batch that received or wrote it returns. One id always means
    the same bytes, so a stage may use the id as the key of a cache that it keeps between batches.
    """

    id: int

    @staticmethod
    def write(data: bytes | bytearray | memoryview) -> "Blob":
        return Blob(_host.current.write_blob(bytes(data)))

    @property
    def size(self) -> int:
        return _host.current.blob_size(self.id)

    def read(self, offset: int = 0, length: int | None = None) -> bytes:
        """Up to `length` bytes from `offset`; by default, all of them."""
        if offset < 0 or (length is not None and length < 0):
            raise ValueError("a blob's offset and length cannot be negative")
        left = self.size - offset
        length = left if length is None else min(length, left)
        return _host.current.read_blob(self.id, offset, length) if length > 0 else b""

    def open(self) -> io.BufferedReader:
        """A seekable binary file, for blobs that should not be in memory at once."""
        return io.BufferedReader(_Reader(self), 64 << 10)


class _Reader(io.RawIOBase):
    def __init__(self, blob: Blob) -> None:
        self._blob = blob
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._blob.read(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = (0, self._position, self._blob.size)[whence] + offset
        if position < 0:
            raise ValueError("cannot seek before the start of a blob")
        self._position = position
        return position
