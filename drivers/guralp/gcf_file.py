"""Reading a file of GCF blocks.

A sound file of 1024-byte slots is decoded in bulk. Any other, packed or damaged, is walked block
by block, which is slower and finds every good block wherever it lies.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.guralp import gcf
from drivers.guralp.gcf import SLOT_BYTES, GcfBlock
from station.errors import FormatError
from station.times import DAY_NS, SECOND_NS

_STATUS_SUFFIXES = ("00", "01", "BP", "CD", "IB", "SM")
_SLOTS_AT_ONCE = 256
_SLOT = np.dtype(
    {
        "names": ["system", "stream", "date", "rate_code", "form", "records", "first"],
        "formats": [">u4", ">u4", ">u4", "u1", "u1", "u1", ">i4"],
        "offsets": [0, 4, 8, 13, 14, 15, 16],
        "itemsize": SLOT_BYTES,
    }
)
_FORMS = re.escape(bytes(form for form in range(256) if form & 7 in gcf.DIFFERENCE_TYPES))
_POSSIBLE_HEADER = re.compile(rb"(?s)(?=.{4}[\0-\x7f].{8}[\1-\xfa][%b][\1-\xfa].{4}\0)" % _FORMS)

# By rate code; zero where there is no such rate.
_PARTS = np.array([gcf.RATES.get(code, (0, 0))[1] for code in range(256)])
_INTERVALS_NS = np.array(
    [float(SECOND_NS / gcf.RATES[code][0]) if code in gcf.RATES else 0 for code in range(256)]
)


@dataclass
class GcfFile:
    runs: list[GcfBlock] = field(default_factory=list)
    """Blocks of samples. Those that follow each other may have been joined."""
    status_blocks: list[GcfBlock] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def read_gcf(data: bytes) -> GcfFile:
    return _read_slots(data) or _walk(data)


def _read_slots(data: bytes) -> GcfFile | None:
    """None unless every slot holds exactly one good block."""
    if not data or len(data) % SLOT_BYTES:
        return None
    slots = np.frombuffer(data, _SLOT)
    header = {name: slots[name].astype(np.int64) for name in _SLOT.fields or ()}
    found = GcfFile()
    for slot in np.flatnonzero(header["rate_code"] == 0):
        block = _block_at(data, int(slot) * SLOT_BYTES)
        if isinstance(block, FormatError):
            return None
        found.status_blocks.append(block)
    if _hides_packed_blocks(data, header):
        return None

    order = np.lexsort((header["rate_code"], header["stream"], header["system"]))
    order = order[header["rate_code"][order] != 0]
    header = {name: column[order] for name, column in header.items()}
    starts_ns = _start_times_ns(header)
    samples = None if starts_ns is None else _samples(data, order, header)
    if starts_ns is None or samples is None:
        return None

    counts = header["records"] * (header["form"] & 7)
    ends_ns = starts_ns + np.rint(counts * _INTERVALS_NS[header["rate_code"]]).astype(np.int64)
    begins_run = np.ones(len(order), bool)
    begins_run[1:] = starts_ns[1:] != ends_ns[:-1]
    for name in ("system", "stream", "rate_code"):
        begins_run[1:] |= header[name][1:] != header[name][:-1]
    firsts = np.flatnonzero(begins_run)
    runs = np.split(samples, (counts.cumsum() - counts)[firsts[1:]])
    for first, run in zip(firsts, runs, strict=False):
        system, stream, code = (
            int(header[name][first]) for name in ("system", "stream", "rate_code")
        )
        found.runs.append(GcfBlock(system, stream, int(starts_ns[first]), gcf.RATES[code][0], run))
    return found


Columns = dict[str, NDArray[np.int64]]


def _hides_packed_blocks(data: bytes, header: Columns) -> bool:
    """Packed blocks can fall on every slot boundary by chance, with more between them."""
    for slot in np.flatnonzero(header["records"] < gcf.MAX_RECORDS)[:4]:
        offset = int(slot) * SLOT_BYTES
        size = gcf.block_size(data[offset : offset + gcf.HEADER_BYTES])
        if isinstance(_block_at(data, offset + size), GcfBlock):
            return True
    return False


def _start_times_ns(header: Columns) -> NDArray[np.int64] | None:
    """None if any header is impossible."""
    parts, form, seconds = _PARTS[header["rate_code"]], header["form"], header["date"] & 0x1FFFF
    numerators = np.where(parts > 1, form >> 4 | (form & 8) << 1, 0)
    possible = (
        (numerators < parts)
        & (seconds <= gcf.LAST_SECOND)
        & (header["stream"] >> 31 == 0)
        & np.isin(form & 7, list(gcf.DIFFERENCE_TYPES))
        & (header["records"] > 0)
        & (header["records"] <= gcf.MAX_RECORDS)
    )
    if not possible.all():
        return None
    whole_ns = gcf.EPOCH_NS + (header["date"] >> 17) * DAY_NS + seconds * SECOND_NS
    return np.asarray(whole_ns + numerators * SECOND_NS // parts, np.int64)


def _samples(data: bytes, order: NDArray[np.intp], header: Columns) -> NDArray[np.int32] | None:
    """The samples of the slots in `order`, end to end. None if any fails its end-value check."""
    table = np.frombuffer(data, np.uint8).reshape(-1, SLOT_BYTES)
    compressions, records = header["form"] & 7, header["records"]
    counts = records * compressions
    stops = counts.cumsum()
    firsts = stops - counts
    samples = np.empty(int(counts.sum()), np.int32)
    # Neighbouring blocks of the same shape are unpacked together.
    shapes = compressions << 8 | records
    edges = np.flatnonzero(np.diff(shapes, prepend=0, append=0)).tolist()
    for first, stop in pairwise(edges):
        difference_type = ">" + gcf.DIFFERENCE_TYPES[int(compressions[first])]
        body = table[:, 20 : 20 + 4 * records[first]]
        for low in range(first, stop, _SLOTS_AT_ONCE):
            high = min(low + _SLOTS_AT_ONCE, stop)
            differences = body[order[low:high]].view(difference_type)
            samples[firsts[low] : stops[high - 1]] = differences.ravel()
    # One running sum serves all blocks, once each begins with the step from its predecessor.
    lasts = table.view(">i4")[order, 5 + records].astype(np.int32)
    samples[firsts] += header["first"].astype(np.int32)
    samples[firsts[1:]] -= lasts[:-1]
    samples.cumsum(out=samples)
    return samples if np.array_equal(samples[stops - 1], lasts) else None


def _walk(data: bytes) -> GcfFile:
    found = GcfFile()
    offset = slot_end = 0
    while offset < len(data):
        block = _block_at(data, offset)
        if isinstance(block, FormatError) and offset < slot_end:
            # What follows a block is the padding of its slot, unless the file is packed.
            at_slot_end = _block_at(data, slot_end)
            if isinstance(at_slot_end, GcfBlock):
                offset, block = slot_end, at_slot_end
        if isinstance(block, FormatError):
            resume = next(_block_offsets(data, offset + 1, found), len(data))
            if resume > slot_end:
                found.problems += _describe_damage(data, offset, slot_end, resume)
            elif resume < slot_end and (resume < len(data) or _is_same_unit(data, offset, found)):
                found.problems.append(f"offset {offset:,}: {block}; skipped")
            offset = slot_end = resume
            continue
        (found.runs if block.rate_hz else found.status_blocks).append(block)
        slot_end = offset + SLOT_BYTES
        offset += gcf.block_size(data[offset : offset + gcf.HEADER_BYTES])
    return found


def _describe_damage(data: bytes, block_end: int, slot_end: int, resume: int) -> list[str]:
    in_slots = slot_end < resume and (resume == len(data) or (resume - slot_end) % SLOT_BYTES == 0)
    offset = slot_end if in_slots else block_end
    return [f"offset {offset:,}: {_block_at(data, offset)}; skipped {resume - offset:,} bytes"]


def _is_same_unit(data: bytes, offset: int, found: GcfFile) -> bool:
    system_word = int.from_bytes(data[offset : offset + 4])
    return any(block.system_word == system_word for block in found.runs[-1:])


def _block_offsets(data: bytes, offset: int, found: GcfFile) -> Iterator[int]:
    for candidate in _POSSIBLE_HEADER.finditer(data, offset):
        block = _block_at(data, candidate.start())
        # Any 16 bytes in front of zero padding would pass the end-value check.
        if isinstance(block, GcfBlock) and (
            block.samples.any() or _is_same_unit(data, candidate.start(), found)
        ):
            yield candidate.start()


def _block_at(data: bytes, offset: int) -> GcfBlock | FormatError:
    try:
        block = gcf.decode_block(data[offset : offset + SLOT_BYTES])
    except FormatError as error:
        return error
    # Status has no check value, so only its kind tells it from noise.
    if not block.rate_hz and not (
        len(block.stream_id) > 2 and block.stream_id.endswith(_STATUS_SUFFIXES)
    ):
        return FormatError("neither samples nor a known kind of status")
    return block
