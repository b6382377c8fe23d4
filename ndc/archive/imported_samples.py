"""The unsigned samples that `import` has handed to a station's archiver.

They have no frames, so these files are what the archive is filled from, and filled again after a
loss. Each is one batch of miniSEED, and the archiver's cursor notes the number of the last it took.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from framestore import Cursor
from ndc.archive.decoding import blocks_of
from ndc.archive.headers import Headers
from ndc.archive.reading import Records
from ndc.archive.sds import exact_runs
from ndc.workers.tasks import ARCHIVE
from station.errors import FormatError
from station.formats.miniseed import RECORD_BYTES, RecordQuality, pack, unpack
from station.runtime.disk import Disk
from station.samples import SampleBlock

NOTE = "imported_batch"

_CODES_AT, _COUNT_AT = slice(8, 20), slice(30, 32)


class ImportedSamples:
    """One station's numbered batches of imported samples."""

    def __init__(self, disk: Disk, store: Path) -> None:
        self._disk, self._store, self._folder = disk, store, store / "imported"
        self._last_known: int | None = None

    def path(self, number: int) -> Path:
        """Return the file of a batch."""
        return self._folder / f"{number:010}.mseed"

    def numbers(self) -> list[int]:
        """Return the numbers of the batches that are kept, in order."""
        stems = (name.removesuffix(".mseed") for name in self._disk.names(self._folder))
        return [int(stem) for stem in stems if stem.isascii() and stem.isdigit()]

    def following(self, number: int) -> int | None:
        """Return the number of the next batch, if there is one. It is cheap to ask again."""
        if number == self._last_known and not self._disk.size(self.path(number + 1)):
            return None
        found = next((each for each in self.numbers() if each > number), None)
        self._last_known = number if found is None else None
        return found

    def archived_number(self) -> int:
        """Return the number of the last batch that is safely in the archive, or 0."""
        return int(Cursor(self._disk, self._store, ARCHIVE.name).saved_notes.get(NOTE, 0))

    def add(self, blocks: Iterable[SampleBlock], budget_bytes: int) -> int:
        """Store a batch durably, and return its number. Old archived ones make room for it."""
        rated = ((each, RecordQuality.of(each, is_verified=False)) for each in blocks)
        data = b"".join(pack(*each) for each in exact_runs(rated))
        sizes = {number: self._disk.size(self.path(number)) for number in self.numbers()}
        archived, used_bytes = self.archived_number(), sum(sizes.values()) + len(data)
        for number, size_bytes in sizes.items():
            if used_bytes <= budget_bytes or number > archived:
                break
            self._disk.remove(self.path(number))
            used_bytes -= size_bytes
        # After a restore, the cursor may be newer than the files.
        number = max([archived, *sizes]) + 1
        self._disk.replace(self.path(number), data)
        return number

    def read(self, number: int) -> tuple[list[SampleBlock], bool]:
        """Return a batch's samples, and whether its file is undamaged."""
        data = self._disk.read(self.path(number))
        rows = np.frombuffer(data, np.uint8, len(data) - len(data) % RECORD_BYTES)
        records = [row.tobytes() for row in rows.reshape(-1, RECORD_BYTES)]
        blocks = [
            block
            for _, members in groupby(records, lambda record: record[_CODES_AT])
            for block in _decode(list(members))
        ]
        stated_counts = [int.from_bytes(record[_COUNT_AT]) for record in records]
        is_all_read = all(stated_counts) and sum(map(len, blocks)) == sum(stated_counts)
        return blocks, is_all_read and len(rows) == len(data)


def _decode(records: list[bytes]) -> Iterator[SampleBlock]:
    """Decode records of one channel, halving them where there is damage."""
    try:
        channel = unpack(records[0])[0].channel
        headers = Headers.read(data := b"".join(records), channel)
    except FormatError:
        headers = None
    if headers is not None:
        rows = np.frombuffer(data, np.uint8).reshape(-1, RECORD_BYTES)
        yield from blocks_of(Records(rows, headers.starts_ns, headers.ends_ns), channel)
    elif half := len(records) // 2:
        yield from _decode(records[:half])
        yield from _decode(records[half:])
