"""The fast way through a GCF file: all its 1024-byte slots at once, if they are sound."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.guralp import gcf
from drivers.guralp.gcf import SLOT_BYTES, GcfBlock
from station.errors import FormatError
from station.times import DAY_NS, SECOND_NS

Columns = dict[str, NDArray[np.int64]]

_IDENTITY = ("system", "stream", "rate_code")
_PADDINGS_TRIED = 64
_SLOTS_AT_ONCE = 256
_SLOT = np.dtype(
    {
        "names": ["system", "stream", "date", "rate_code", "form", "records", "first"],
        "formats": [">u4", ">u4", ">u4", "u1", "u1", "u1", ">i4"],
        "offsets": [0, 4, 8, 13, 14, 15, 16],
        "itemsize": SLOT_BYTES,
    }
)

# By rate code; zero where there is no such rate.
_PARTS = np.array([gcf.RATES.get(code, (0, 0))[1] for code in range(256)])
_INTERVALS_NS = np.array(
    [float(SECOND_NS / gcf.RATES[code][0]) if code in gcf.RATES else 0 for code in range(256)]
)


def read_slots(data: bytes) -> tuple[list[GcfBlock], list[int]] | None:
    """Return the runs of adjoining blocks, and the offsets of the slots that hold no samples.

    Returns None if a block of samples is damaged, or if the file may not be in slots.
    """
    if not data or len(data) % SLOT_BYTES:
        return None
    slots = np.frombuffer(data, _SLOT)
    header = {name: slots[name].astype(np.int64) for name in _SLOT.fields or ()}
    if _has_headers_in_padding(data, header):
        return None
    status_offsets = (np.flatnonzero(header["rate_code"] == 0) * SLOT_BYTES).tolist()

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
    for name in _IDENTITY:
        begins_run[1:] |= header[name][1:] != header[name][:-1]
    firsts = np.flatnonzero(begins_run)
    pieces = np.split(samples, (counts.cumsum() - counts)[firsts[1:]])
    runs = []
    for first, piece in zip(firsts, pieces, strict=False):
        system, stream, code = (int(header[name][first]) for name in _IDENTITY)
        runs.append(GcfBlock(system, stream, int(starts_ns[first]), gcf.RATES[code][0], piece))
    return runs, status_offsets


def _has_headers_in_padding(data: bytes, header: Columns) -> bool:
    """Tell whether another block seems to start in the padding of any slot.

    Packed blocks can fall on every slot boundary by chance, with more between them.
    """
    words = np.frombuffer(data, ">u4").reshape(-1, SLOT_BYTES // 4)
    ends = header["records"] + np.where(header["rate_code"] == 0, 4, 6)
    padded = np.flatnonzero(ends + 4 <= SLOT_BYTES // 4)
    system, stream = (words[padded, ends[padded] + word] for word in (0, 1))
    known = np.isin(system, header["system"]) & (system != 0)
    known |= np.isin(stream, header["stream"]) & (stream != 0)
    # Another unit's blocks have no known id, so a few places are also tried in full.
    offsets = (padded * SLOT_BYTES + 4 * ends[padded])[:_PADDINGS_TRIED].tolist()
    return bool(known.any()) or any(_has_samples(data[at : at + SLOT_BYTES]) for at in offsets)


def _has_samples(data: bytes) -> bool:
    try:
        return len(gcf.decode_block(data).samples) > 0
    except FormatError:
        return False


def _start_times_ns(header: Columns) -> NDArray[np.int64] | None:
    """Return each block's start time, or None if any header is impossible."""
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
    """Return the samples of the slots in `order`, end to end; None if an end value is wrong."""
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
    samples.cumsum(dtype=np.int32, out=samples)
    return samples if np.array_equal(samples[stops - 1], lasts) else None
