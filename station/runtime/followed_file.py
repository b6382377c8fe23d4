"""An operator's file that a service reads again when it changes."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

from station.errors import InputError, describe_error
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.times import SECOND_NS

T = TypeVar("T")

_LOOK_EVERY_NS = 5 * SECOND_NS


class FollowedFile(Generic[T]):
    """The contents of a file's last good version, and what is wrong with the present one."""

    value: T
    changed_ns: int
    """When the version in force was written."""

    def __init__(
        self,
        path: Path,
        read: Callable[[Path], T],
        last_good: Path | None = None,
        disk: Disk | None = None,
    ) -> None:
        """Read the file, or failing that its copy `last_good`. Raise InputError if both fail.

        The copy is kept up to date through `disk`, which only one process may give.
        """
        self.path = path
        self.fault: str | None = None
        """Why the file cannot be used, while an earlier version is in force."""
        self._read, self._last_good, self._disk = read, last_good, disk
        self._stamp: tuple[int, ...] | None = None
        self._uncopied: bytes | None = None
        self._timer = Every(_LOOK_EVERY_NS)
        self._read_after_ns = -1
        """The version in force was read from a file that was last changed at this time."""
        if not self.look():
            raise InputError(self.fault)

    def follow(self, now_ns: int) -> bool:
        """Look at the file if a few seconds have passed, and tell whether `value` is new."""
        return self._timer.is_due(now_ns) and self.look()

    def look(self) -> bool:
        """Read the file if it has changed, and tell whether `value` is new."""
        is_new = (stamp := self._read_stamp()) != self._stamp and self._take(stamp)
        is_new = is_new or (self.fault is not None and self._take_copy())
        if self._uncopied is not None and self._disk and self._last_good:
            with suppress(OSError):  # It is tried again at the next look.
                if self._disk.read(self._last_good) != self._uncopied:
                    self._disk.replace(self._last_good, self._uncopied)
                self._uncopied = None
        return is_new

    def _take_copy(self) -> bool:
        """Take the copy if it is of a later version, which another process has seen and we not."""
        is_ours = self._disk is not None and self._read_after_ns >= 0
        if self._last_good is None or is_ours:
            return False
        with suppress(InputError, OSError):
            if (status := self._last_good.stat()).st_ctime_ns > self._read_after_ns:
                self.value = self._read(self._last_good)
                self.changed_ns, self._read_after_ns = status.st_mtime_ns, status.st_ctime_ns
                return True
        return False

    def _take(self, stamp: tuple[int, ...]) -> bool:
        self._stamp = stamp
        try:
            value = self._read(self.path)
            contents = self.path.read_bytes() if self._disk else None
        except (InputError, OSError) as error:
            self.fault = describe_error(error)
            if isinstance(error, OSError):
                self._stamp = None  # The cause may pass without a change to the file.
            return False
        self.value, self.fault, self.changed_ns = value, None, stamp[0] if stamp else 0
        self._read_after_ns = stamp[1] if stamp else 0
        # Bytes that were written after the parsing may be broken.
        self._uncopied = contents if self._read_stamp() == stamp else None
        return True

    def _read_stamp(self) -> tuple[int, ...]:
        """Return what changes with the file, even if a copy keeps its old date."""
        try:
            status = self.path.stat()
        except OSError:
            return ()
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino
