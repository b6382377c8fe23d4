"""Traces and maps of power in the form that the browser draws them from."""

import base64
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from seismology.arrays.beam_power import BeamPower, decibels
from seismology.numerics import Floats
from seismology.review.direction import WindowDirection
from seismology.review.traces import ShownTrace
from station.times import SECOND_NS

_SAMPLES_IN_A_COLUMN = 3
_MAP_RANGE_DB, _STRIP_RANGE_DB, _LEAST_TOP_DB = 12, 30, 10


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


def beam_power_message(found: BeamPower) -> dict[str, Any]:
    """Return beam power as JSON, with its images from 0 to 255, a byte to a pixel, in base 64.

    Each second's map has a scale of its own, but a map of noise is never as bright as a signal's.
    """

    def image(shares: Floats) -> str:
        return base64.b64encode(
            np.rint(255 * shares.clip(0, 1)).astype(np.uint8).tobytes()
        ).decode()

    found = _around_peaks(found)
    maps_db = decibels(found.power.transpose(0, 2, 1)[:, ::-1])
    tops_db = np.maximum(maps_db.max(axis=(1, 2), keepdims=True), _LEAST_TOP_DB / 2)
    by_slowness_db = decibels(found.by_slowness()[1].T[::-1])
    top_db = max(float(by_slowness_db.max()), _LEAST_TOP_DB)
    return {
        "sites": found.sites,
        "band_hz": found.band_hz,
        "reach_s_km": float(found.steps_s_km[-1]),
        "cautions": found.cautions,
        "peaks": [each.as_json() for each in found.peaks],
        "maps": image(1 + (maps_db - tops_db) / _MAP_RANGE_DB),
        "by_slowness": image(1 + (by_slowness_db - top_db) / min(top_db, _STRIP_RANGE_DB)),
    }


def _around_peaks(found: BeamPower) -> BeamPower:
    """Cut the maps down to the slownesses of the sure peaks, so that a teleseism is no mere dot."""
    steps_s_km = found.steps_s_km
    kept = np.flatnonzero(abs(steps_s_km) <= found.shown_s_km)
    return replace(found, power=found.power[:, kept][:, :, kept], steps_s_km=steps_s_km[kept])
