"""Traces and f-k maps in the form that the browser draws them from."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from seismology.review.direction import WindowDirection
from seismology.review.traces import ShownTrace
from station.times import SECOND_NS

_SAMPLES_IN_A_COLUMN = 3


def traces_message(rows: Iterable[Sequence[ShownTrace]], columns: int) -> bytes:
    """Pack traces: the length of a JSON header in four bytes, the header, and 32-bit floats.

    A trace with far more samples than columns is sent as each column's least and greatest.
    """
    header, parts, offset = [], [], 0
    for traces in rows:
        header.append(described := list[dict[str, Any]]())
        for trace in traces:
            values, step_s = trace.values, 1 / trace.rate_hz
            if is_thinned := len(values) > _SAMPLES_IN_A_COLUMN * columns:
                each = math.ceil(len(values) / columns)
                firsts = np.arange(0, len(values), each)
                ends = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
                values, step_s = np.column_stack(ends).ravel(), step_s * each / 2
            parts.append(values.astype("<f4").tobytes())
            marks = {
                kind: [[first / SECOND_NS, stop / SECOND_NS] for first, stop in spans]
                for kind, spans in trace.marks.items()
            }
            place = {"offset": offset, "count": len(values), "is_thinned": is_thinned}
            timing = {"start": trace.start_ns / SECOND_NS, "step_s": step_s}
            described.append({"label": trace.label, "marks": marks} | place | timing)
            offset += len(values)
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 4)
    return b"".join([len(text).to_bytes(4, "little"), text, *parts])


def direction_message(found: WindowDirection) -> dict[str, Any]:
    """Return an f-k result as JSON, with its map from 0 to 255, in rows from north to south."""
    levels = np.rint(255 * found.power.T[::-1] / found.power.max()).astype(np.uint8)
    return asdict(replace(found, power=found.power[:0])) | {"power": levels.tolist()}
