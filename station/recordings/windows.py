"""Going through a file of any length in windows of bytes."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from station.errors import file_errors

WINDOW_BYTES = 2**21

_Found = TypeVar("_Found")


class Window(NamedTuple):
    """Some bytes of a file."""

    data: bytes
    offset: int
    is_last: bool

    def stop(self, longest_bytes: int) -> int:
        """Return the index before which a record of up to `longest_bytes` is sure to be whole."""
        return len(self.data) - (0 if self.is_last else longest_bytes)


def read_window(path: Path, offset: int, size_bytes: int) -> Window:
    """Read some bytes of a file. Raises InputError if it cannot be read."""
    with file_errors(path, "read"), path.open("rb") as file:
        file.seek(offset)
        return Window(file.read(size_bytes), offset, not file.read(1))


def decode_windows(
    path: Path,
    decode: Callable[[Window], tuple[_Found, int]],
    size_bytes: int = WINDOW_BYTES,
    offset: int = 0,
) -> Iterator[tuple[_Found, int]]:
    """Yield what `decode` finds in each window, and the position that it has reached in the file.

    `decode` also returns how many bytes it has used, and the next window begins after those.
    """
    while True:
        window = read_window(path, offset, size_bytes)
        found, used_bytes = decode(window)
        offset += len(window.data) if window.is_last else used_bytes
        yield found, offset
        if window.is_last:
            return
