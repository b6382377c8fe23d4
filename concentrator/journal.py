"""The samples that are not yet in a frame, and what else must survive a restart.

The journal is one file of records: a snapshot, then what has happened since. It is written at
once, so a killed process loses nothing, and synced every few seconds, so a power cut loses only
what the digitizers can still send again.
"""

import json
import struct
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from concentrator.cutter import Signed
from framestore.records import RecordKind, encode_record, encode_state, scan_records
from station.cd11.subframe import Subframe
from station.channels import ChannelId
from station.runtime.disk import Disk
from station.samples import SampleBlock
from station.status import ChannelStatus, Flag

_RENEW_AT_BYTES = 2_000_000
_SAMPLES_HEAD = struct.Struct(">16sqqqIqqiB")
_NAME_BYTES = 16
_NUMBER = struct.Struct(">q")

Event = SampleBlock | Signed | int | dict[str, Any]
"""A block that arrived, the sequence number given to a frame, or some state."""


class Journal:
    """The file from which a restart recovers unframed samples, frame numbers and resume points."""

    def __init__(self, disk: Disk, folder: Path) -> None:
        self._disk = disk
        self._path = folder / "journal"
        self._unwritten: list[bytes] = []
        self._size = 0
        self._is_sound = False
        self.has_unsynced = False

    def read(self) -> Iterator[Event]:
        """Yield the events on disk in order, leaving out any state that lies beyond damage."""
        return decode_events(self._disk.read(self._path))

    @property
    def is_synced(self) -> bool:
        """Whether every event so far is safely on disk."""
        return self._is_sound and not self.has_unsynced

    @property
    def needs_renewal(self) -> bool:
        """Whether the file must be written anew, because it is long or may be torn.

        That is so at the start too: we never append to what may be torn.
        """
        return not self._is_sound or self._size > _RENEW_AT_BYTES

    def renew(self, snapshot: Iterable[Event]) -> None:
        """Replace the file, durably, with a snapshot of all that is still needed."""
        data = b"".join(map(encode_event, snapshot))
        self._disk.replace(self._path, data)
        self._unwritten.clear()
        self._size, self._is_sound, self.has_unsynced = 0, True, False

    def note(self, event: Event) -> None:
        """Queue an event for `write`. It is dropped if the file is unsound and awaits renewal."""
        if self._is_sound:
            self._unwritten.append(encode_event(event))
            self.has_unsynced = True

    def write(self, sync: bool) -> None:
        """Append the queued events, and with `sync` make them durable.

        After an OSError nothing more is written until the next renewal.
        """
        if not self._is_sound:
            return
        data, self._unwritten, self._is_sound = b"".join(self._unwritten), [], False
        if data:
            self._disk.append(self._path, data)
            self._size += len(data)
        if sync and self.has_unsynced:
            self._disk.sync(self._path)
            self.has_unsynced = False
        self._is_sound = True


def decode_events(data: bytes) -> Iterator[Event]:
    """Yield the events in some records, leaving out any state that lies beyond damage."""
    good_bytes = 0
    for record in scan_records(data):
        # Sectors reach the disk in any order. A resume point past a hole would skip data.
        follows_a_hole = record.offset != good_bytes
        good_bytes += record.size
        match record.kind:
            case RecordKind.SAMPLES:
                yield _decode_block(record.payload)
            case RecordKind.SUBFRAME:
                name, raw = record.payload[:_NAME_BYTES], record.payload[_NAME_BYTES:]
                yield Signed(ChannelId.parse(name.rstrip(b"\0").decode()), Subframe.parse(raw))
            case RecordKind.NUMBER:
                yield _NUMBER.unpack(record.payload)[0]
            case RecordKind.STATE if not follows_a_hole:
                yield json.loads(record.payload)


def encode_event(event: Event) -> bytes:
    """Return an event as one record."""
    if isinstance(event, SampleBlock):
        return encode_record(RecordKind.SAMPLES, _encode_block(event))
    if isinstance(event, Signed):
        name = str(event.channel).encode().ljust(_NAME_BYTES, b"\0")
        return encode_record(RecordKind.SUBFRAME, name + event.subframe.raw)
    if isinstance(event, int):
        return encode_record(RecordKind.NUMBER, _NUMBER.pack(event))
    return encode_state(event)


def _encode_block(block: SampleBlock) -> bytes:
    # Differences in the narrowest type halve the wear on the flash.
    steps = block.samples[1:] - block.samples[:-1]
    largest = int((steps ^ (steps >> 31)).max(initial=0))
    width = 1 if largest < 2**7 else 2 if largest < 2**15 else 4
    status = block.status
    head = _SAMPLES_HEAD.pack(
        str(block.channel).encode(),
        block.start_ns,
        *block.rate_hz.as_integer_ratio(),
        status.flags,
        status.last_gps_sync_ns or 0,
        status.clock_offset_us,
        block.samples[0],
        width,
    )
    return head + steps.astype(f">i{width}").tobytes()


def _decode_block(payload: bytes) -> SampleBlock:
    name, start_ns, samples_per, seconds, flags, sync_ns, offset_us, first, width = (
        _SAMPLES_HEAD.unpack_from(payload)
    )
    steps = np.frombuffer(payload, f">i{width}", offset=_SAMPLES_HEAD.size)
    return SampleBlock(
        ChannelId.parse(name.rstrip(b"\0").decode()),
        start_ns,
        Fraction(samples_per, seconds),
        np.concatenate([[first], steps]).cumsum().astype(np.int32),
        ChannelStatus(Flag(flags), sync_ns or None, offset_us),
    )
