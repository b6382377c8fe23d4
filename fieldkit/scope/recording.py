"""Live samples written to a miniSEED file as they come."""

import itertools
import os
import threading
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from io import FileIO
from pathlib import Path

from pymseed import MiniSEEDError

from station.errors import file_errors, reason
from station.formats.miniseed import RECORD_BYTES, RecordQuality, pack
from station.samples import SampleBlock, join_on_time

# Each write ends a record for every channel, so writing more often would mostly write padding.
_WRITE_EVERY_S = 3
_MOST_WAITING_BLOCKS = 50_000


class LiveRecording:
    """One new file, which a thread writes and syncs so that a slow disk delays no trace."""

    def __init__(self, folder: Path, stem: str) -> None:
        """Create `stem.mseed`, or a numbered name if that is taken. Failure is an InputError."""
        self.sample_count = 0
        """How many samples are safely on the disk."""
        self.sites: set[str] = set()
        self.failure: str | None = None
        """Why the recording has ended by itself, if it has."""
        with file_errors(folder, "written"):
            folder.mkdir(parents=True, exist_ok=True)
            self.path, self._file = _new_file(folder.resolve(), stem)
        self._waiting: deque[SampleBlock] = deque()
        self._is_closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def add(self, blocks: Iterable[SampleBlock]) -> None:
        """Queue blocks for the file."""
        for block in blocks:
            if len(self._waiting) >= _MOST_WAITING_BLOCKS:
                self.failure = "the disk does not keep up"
            else:
                self._waiting.append(block)

    def close(self) -> None:
        """Write what is waiting, and close the file. One without samples is removed."""
        self._is_closing.set()
        self._thread.join()
        with suppress(OSError):
            self._file.close()
            if not self.path.stat().st_size:
                self.path.unlink()

    def _run(self) -> None:
        try:
            while not self._is_closing.wait(_WRITE_EVERY_S):
                self._write()
            self._write()
        except (OSError, MiniSEEDError) as error:
            self.failure = reason(error) if isinstance(error, OSError) else str(error)
            with suppress(OSError):  # A torn record would trouble other programs.
                self._file.truncate(self._file.tell() // RECORD_BYTES * RECORD_BYTES)

    def _write(self) -> None:
        runs = join_on_time(self._waiting.popleft() for _ in range(len(self._waiting)))
        data = b"".join(pack(run, RecordQuality.of(run, is_verified=False)) for run in runs)
        while data:
            data = data[self._file.write(data) :]
        if runs:
            os.fsync(self._file.fileno())
        self.sample_count += sum(map(len, runs))
        self.sites |= {run.channel.site for run in runs}


def _new_file(folder: Path, stem: str) -> tuple[Path, FileIO]:
    for number in itertools.count(1):
        path = folder / (f"{stem}.mseed" if number == 1 else f"{stem}_{number}.mseed")
        with suppress(FileExistsError):
            return path, path.open("xb", buffering=0)
    raise AssertionError
