"""Files of miniSEED 2 and 3, read record by record so that no time stamp is lost."""

import json
import re
import struct
from functools import lru_cache
from typing import Any

import numpy as np
from pymseed import DataEncoding, clear_error_messages, configure_logging
from pymseed.clib import clibmseed, ffi

from station.formats.miniseed import record_status, stated_length
from station.recordings.runs import Portion, RawRun, RunJoiner
from station.recordings.windows import Window
from station.times import EARLIEST_NS, LATEST_NS, MICROSECOND_NS, exact_rate

CUT_SHORT = "a record is cut short"

_RECORD_START = re.compile(rb"(?s)[\d \0]{6}[DRQM][ \0].{16}[\0-\x17][\0-\x3b][\0-\x3c]|MS\x03")
# A full SEED volume's own headers, and the blank records and zeros with which writers pad a file.
_VOLUME_HEADER = re.compile(rb"\d{6}[VAST][ *]")
_PADDING = re.compile(rb"(?:[\d ]{6} +|\0+)*")
_VOLUME_START = re.compile(rb"\d{6}V 0(?:05|08|10)")
_CODES_AT = slice(10, 12), slice(0, 5), slice(5, 7), slice(7, 10)
_LOOK_AT_BYTES = 2**16
_USUAL_RECORD_BYTES = 2**13
_STAMP_RESOLUTION_NS = 100 * MICROSECOND_NS
_STEIM = (int(DataEncoding.STEIM1), int(DataEncoding.STEIM2))
_VALUE_TYPES = {b"i": np.int32, b"f": np.float32, b"d": np.float64}


def is_miniseed(head: bytes) -> bool:
    """Tell whether a file that begins so is miniSEED or full SEED, even if its start is damaged."""
    if _VOLUME_START.match(head):
        return True
    if _RECORD_START.match(head):
        return True
    found = (each.start() for each in _RECORD_START.finditer(head, 0, _LOOK_AT_BYTES))
    starts = (at for at in found if at < _USUAL_RECORD_BYTES or at % 128 == 0)
    lengths = ((at, stated_length(head[at : at + _USUAL_RECORD_BYTES])) for at in starts)
    return any(length and _RECORD_START.match(head, at + length) for at, length in lengths)


def decode_miniseed(window: Window, with_samples: bool = True) -> tuple[Portion, int]:
    """Decode the whole records in a window, and return them with the count of bytes used.

    Without samples it is quicker, and each run holds the right number of meaningless values.
    """
    data, found, joiner = window.data, Portion(), RunJoiner(_STAMP_RESOLUTION_NS)
    # libmseed may look a few bytes past the end of a header that is cut short.
    padded = bytearray(data + bytes(64))
    buffer, holder = ffi.from_buffer(padded), ffi.new("MS3Record **")
    options = clibmseed.MSF_VALIDATECRC | clibmseed.MSF_UNPACKDATA * with_samples
    options |= clibmseed.MSF_ATENDOFFILE * window.is_last
    offset, stop = 0, window.stop(_USUAL_RECORD_BYTES)
    configure_logging()  # Otherwise libmseed prints its complaints.
    try:
        while offset < stop:
            outcome = clibmseed.msr3_parse(buffer + offset, len(data) - offset, holder, options, 0)
            if outcome == 0:
                if fault := _take(holder[0], data, offset, with_samples, joiner, found):
                    found.problems.append(f"offset {window.offset + offset:,}: {fault}")
                offset += holder[0].reclen
            elif outcome > 0 and offset and not window.is_last:
                break
            elif not _mend_fraction(padded, offset):
                offset = _skip(window, offset, stop, outcome, found)
    finally:
        clibmseed.msr3_free(holder)
        clear_error_messages()
    found.runs = joiner.runs()
    return found, offset


def _take(
    record: Any, data: bytes, offset: int, with_samples: bool, joiner: RunJoiner, found: Portion
) -> str | None:
    """Add a parsed record to its run, and return what is wrong with it, if anything."""
    count, start_ns, rate = record.samplecnt, record.starttime, record.samprate
    if not (count and rate and record.encoding):
        found.status_records += 1
        return None
    is_sound = True
    if record.formatversion == 2:
        trace_id = _id_of_version_2(data[offset + 8 : offset + 20])
    else:
        trace_id = _id_of_version_3(ffi.string(record.sid))
    if not (1e-6 <= abs(rate) <= 1e6 and EARLIEST_NS < start_ns < LATEST_NS):
        return f"a record of {trace_id} has an impossible time or rate; skipped"
    if not with_samples:
        values = np.empty(count, np.int8)
    elif record.numsamples != count or record.sampletype not in _VALUE_TYPES:
        return f"a record of {trace_id} cannot be decoded; skipped"
    else:
        size_bytes = count * (8 if record.sampletype == b"d" else 4)
        decoded = ffi.buffer(record.datasamples, size_bytes)[:]
        values = np.frombuffer(decoded, _VALUE_TYPES[record.sampletype])
        if record.encoding in _STEIM:
            at = offset + record.reclen - record.datalength + 8
            is_sound = decoded[-4:] in (data[at : at + 4], data[at : at + 4][::-1])
    extra = ffi.string(record.extra, record.extralength) if record.extralength else b""
    state = _clock_state(record.flags, extra)
    kind = trace_id, rate, values.dtype, state, is_sound
    if not joiner.extend(kind, start_ns, values):
        rate_hz = exact_rate(rate) if rate > 0 else 1 / exact_rate(-rate)
        if not rate_hz:
            return f"a record of {trace_id} has an impossible rate; skipped"
        status = record_status(record.flags, _timing_quality(extra), start_ns)
        run = RawRun(trace_id, start_ns, rate_hz, values, status, is_sound=is_sound)
        joiner.begin(kind, run)
    return None


def _skip(window: Window, offset: int, stop: int, outcome: int, found: Portion) -> int:
    """Pass over bytes that are no good record, and return the offset at which to go on."""
    data = window.data
    following = _RECORD_START.search(data, offset + 1)
    resume = following.start() if following else stop
    is_volume_header = _VOLUME_HEADER.search(data, offset, min(resume, offset + 2**15))
    padding = _PADDING.match(data, offset, resume)
    if _RECORD_START.match(data, offset):
        cause = "fails its CRC" if outcome == clibmseed.MS_INVALIDCRC else "is damaged"
        cause = CUT_SHORT if outcome > 0 else f"a record {cause}"
    elif is_volume_header or (padding and padding.end() == resume):
        return resume
    elif len(data) - offset < clibmseed.MINRECLEN:
        cause = CUT_SHORT
    else:
        cause = "no miniSEED record"
    found.problems.append(
        f"offset {window.offset + offset:,}: {cause}; skipped {resume - offset:,} bytes"
    )
    return resume


def _mend_fraction(buffer: bytearray, offset: int) -> bool:
    """Turn a time of 10,000 ten-thousandths, which some writers round up to, into a correction."""
    if not _RECORD_START.match(buffer, offset) or buffer[offset] == ord("M"):
        return False
    for order in "><":
        if struct.unpack_from(order + "H", buffer, offset + 28)[0] == 10_000:
            is_applied = buffer[offset + 36] & 2
            correction = (
                0 if is_applied else struct.unpack_from(order + "i", buffer, offset + 40)[0]
            )
            struct.pack_into(order + "H", buffer, offset + 28, 9_999)
            struct.pack_into(order + "i", buffer, offset + 40, min(correction + 1, 2**31 - 1))
            buffer[offset + 36] &= ~2
            return True
    return False


@lru_cache(maxsize=4096)
def _id_of_version_2(field: bytes) -> str:
    # libmseed's own reading moves letters between the codes if one is padded on the left.
    codes = (field[at].partition(b"\0")[0].decode("ascii", "ignore").strip() for at in _CODES_AT)
    return ".".join(code.replace(".", "_") for code in codes)


@lru_cache(maxsize=4096)
def _id_of_version_3(source_id: bytes) -> str:
    text = source_id.decode("ascii", "replace").replace(".", "-")
    codes = text.removeprefix("FDSN:").split("_")
    if len(codes) != 6:
        return f".{text}.."
    return ".".join([*codes[:3], "".join(codes[3:]).strip()])


@lru_cache(maxsize=4096)
def _clock_state(bits: int, extra: bytes) -> tuple[int, bool]:
    status = record_status(bits, _timing_quality(extra), 0)
    return int(status.flags), status.last_gps_sync_ns is None


def _timing_quality(extra: bytes) -> object:
    try:
        return json.loads(extra)["FDSN"]["Time"]["Quality"]
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
