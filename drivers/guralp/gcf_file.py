"""Reading a file of GCF blocks.

A sound file of 1024-byte slots is decoded in bulk. Any other, packed or damaged, is walked block
by block, which is slower and finds every good block wherever it lies. What lies between the good
blocks is then told apart as padding or damage.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise

from drivers.guralp import gcf
from drivers.guralp.gcf import HEADER_BYTES, SLOT_BYTES, GcfBlock
from drivers.guralp.gcf_slots import read_slots
from station.errors import FormatError

_STATUS_SUFFIXES = ("00", "01", "BP", "CD", "IB", "SM")
_FORMS = re.escape(bytes(form for form in range(256) if form & 7 in gcf.DIFFERENCE_TYPES))
_UP_TO_RATE = rb".{4}[\0-\x7f].{8}"
# The last byte is the start of the first difference, which is zero.
_OF_SAMPLES = rb"[\1-\xfa][%b][\1-\xfa].{4}\0" % _FORMS
_OF_STATUS = rb"\0[\1-\7][\1-\xfc]"
_HEADER_OF_SAMPLES = re.compile(_UP_TO_RATE + _OF_SAMPLES, re.DOTALL)
_ANY_HEADER = re.compile(rb"(?=%b(?:%b|%b))" % (_UP_TO_RATE, _OF_SAMPLES, _OF_STATUS), re.DOTALL)
_PATTERN_BYTES = 21
_CONVINCING_SAMPLES = 20
_TAIL_BYTES = 16 * SLOT_BYTES


@dataclass
class GcfFile:
    """What a GCF file holds: its samples, its status blocks, and a message for each fault."""

    runs: list[GcfBlock] = field(default_factory=list)
    """Blocks of samples. Those that follow each other may have been joined."""
    status_blocks: list[GcfBlock] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def read_gcf(data: bytes, file_offset: int = 0) -> GcfFile:
    """Decode a file's good blocks, in bulk if it is sound, and describe any damage.

    `file_offset` is where the bytes lie in a longer file, for the messages.
    """
    if in_bulk := read_slots(data):
        runs, status_offsets = in_bulk
        status = [_block_at(data, offset) for offset in status_offsets]
        if len(sound := [each for each in status if isinstance(each, GcfBlock)]) == len(status):
            return GcfFile(runs, sound)
    return _Walk(data, file_offset).read()


def begins_like_gcf(data: bytes) -> bool:
    """Tell whether the bytes start with a plausible header of a block of samples."""
    return _HEADER_OF_SAMPLES.match(data) is not None


def last_block_offset(data: bytes) -> int | None:
    """Return the offset of a good block near the end of some bytes, at which they can be cut."""
    tail = max(len(data) - _TAIL_BYTES, 0)
    for match in reversed(list(_ANY_HEADER.finditer(data, tail))):
        block = _block_at(data, match.start())
        if isinstance(block, GcfBlock) and proves_itself(block):
            return match.start()
    return None


def proves_itself(block: GcfBlock) -> bool:
    """Tell whether a block cannot be chance: any header in front of zeros passes its check."""
    return len(block.samples) >= _CONVINCING_SAMPLES and bool(block.samples.any())


class _Walk:
    """The slow way through a file: block by block, searching past whatever is not one."""

    def __init__(self, data: bytes, file_offset: int) -> None:
        self._data, self._file_offset = data, file_offset
        self._systems: set[bytes] = set()
        self._streams: set[bytes] = set()

    def read(self) -> GcfFile:
        found, data = GcfFile(), self._data
        spans: list[tuple[int, int]] = []
        end = slot_end = 0
        while placed := self._next_block(end, slot_end):
            start, block = placed
            (found.runs if block.rate_hz else found.status_blocks).append(block)
            self._systems.add(data[start : start + 4])
            self._streams.add(data[start + 4 : start + 8])
            end = start + gcf.block_size(data[start : start + HEADER_BYTES])
            slot_end = start + SLOT_BYTES
            spans.append((start, end))
        found.problems.extend(self._problems(spans))
        return found

    def _next_block(self, end: int, slot_end: int) -> tuple[int, GcfBlock] | None:
        """Return the offset and contents of the first good block from `end` on, if any."""
        data = self._data
        in_slot = _ANY_HEADER.finditer(data, end + 1, slot_end + _PATTERN_BYTES)
        beyond = _ANY_HEADER.finditer(data, slot_end + 1)
        for offset in chain(
            [end],
            (match.start() for match in in_slot if match.start() < slot_end),
            [slot_end],
            (match.start() for match in beyond),
        ):
            block = _block_at(data, offset)
            if isinstance(block, FormatError):
                continue
            expected = offset == slot_end or offset % SLOT_BYTES == 0
            if proves_itself(block) or expected or self._has_known_id(offset):
                return offset, block
            if offset == end and (block.samples.any() or self._is_followed(offset)):
                return offset, block
        return None

    def _is_followed(self, offset: int) -> bool:
        end = offset + gcf.block_size(self._data[offset : offset + HEADER_BYTES])
        return end == len(self._data) or isinstance(_block_at(self._data, end), GcfBlock)

    def _has_known_id(self, offset: int) -> bool:
        system, stream = self._data[offset : offset + 4], self._data[offset + 4 : offset + 8]
        is_known_system = any(system) and system in self._systems
        return is_known_system or (any(stream) and stream in self._streams)

    def _problems(self, spans: list[tuple[int, int]]) -> Iterator[str]:
        size = len(self._data)
        packed = _is_packed(spans)
        yield from self._damage(0, spans[0][0] if spans else size)
        for (start, end), (stop, _) in pairwise([*spans, (size, size)]):
            slot_end = start + SLOT_BYTES
            if end == stop:
                continue
            # Files are put end to end, so a packed one may hold a whole slot too.
            if self._has_known_id(end) or (packed and stop != slot_end):
                yield from self._damage(end, stop)
            elif stop < slot_end:
                cause = "the file is cut" if stop == size else "bytes are missing"
                short = f"the slot is {slot_end - stop:,} bytes short"
                yield f"offset {self._file_offset + stop:,}: {cause}; {short}"
            else:
                yield from self._damage(slot_end, stop)

    def _damage(self, first: int, stop: int) -> Iterator[str]:
        """Yield a message for each slot that shows whose block it held, and one for the rest."""
        slots = range(first, stop, SLOT_BYTES)
        starts = [at for at in slots if at == first or self._has_known_id(at)]
        for start, end in pairwise([*starts, stop]):
            fault = _block_at(self._data[start : min(end, start + SLOT_BYTES)], 0)
            is_block = self._has_known_id(start) or begins_like_gcf(self._data[start:end])
            cause = fault if is_block and isinstance(fault, FormatError) else "no GCF block"
            yield f"offset {self._file_offset + start:,}: {cause}; skipped {end - start:,} bytes"


def _is_packed(spans: list[tuple[int, int]]) -> bool:
    """Tell whether blocks that leave room in their slot are mostly followed at once."""
    votes = 0
    for (start, end), (following, _) in pairwise(spans):
        votes += (following == end) - (following == start + SLOT_BYTES)
    return votes > 0


def _block_at(data: bytes, offset: int) -> GcfBlock | FormatError:
    try:
        block = gcf.decode_block(data[offset : offset + SLOT_BYTES])
    except FormatError as error:
        return error
    # Status has no check value, so only its kind tells it from noise.
    if block.rate_hz or (len(block.stream_id) > 2 and block.stream_id.endswith(_STATUS_SUFFIXES)):
        return block
    return FormatError("neither samples nor a known kind of status")
