"""All that the page draws, as JSON data. The page itself does no arithmetic on samples."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from fieldkit.scope.health import length_in_words
from fieldkit.scope.history import runs_between
from fieldkit.scope.spectra import SpectrumLevels, spectrogram_levels, spectrum_levels
from fieldkit.scope.traces import TimeGrid, gap_columns, last_column
from fieldkit.scope.viewer import ScopeViewer, ShownSamples
from seismology.numerics import Floats
from seismology.peterson import noise_models_db
from station.samples import SampleBlock
from station.status import Flag
from station.times import SECOND_NS, iso

_SPECTROGRAM_COLUMNS = 120
_MICROSEISMS_HZ = 0.12, 0.4
_IMPOSSIBLY_QUIET_DB = 10


def status_picture(viewer: ScopeViewer) -> dict[str, Any]:
    """Return the alarms, the health, and how the buttons, the command and the recording stand."""
    session, sensor = viewer.session, viewer.sensor
    command, end_ns = session.commands.get(sensor.unit), viewer.samples().end_ns
    return {
        "sensor": sensor.name,
        "number": session.sensors.index(sensor),
        "time": end_ns and iso(end_ns)[11:19],
        "age": length_in_words(int(session.now_s - viewer.arrived_s)),
        "dead": viewer.dead_line(),
        "alarms": viewer.alarms(sensor),
        "tiles": list(map(asdict, viewer.tiles(sensor))),
        "span": length_in_words(viewer.span_s),
        "filter": viewer.filter_name,
        "is_fitted": viewer.half_range is None,
        "is_paused": viewer.paused is not None,
        "refusal": session.refusal(sensor.unit, is_calibration=False),
        "calibration_refusal": session.refusal(sensor.unit, is_calibration=True),
        "command": command and asdict(command.progress(session.now_s)),
        "recording": viewer.recording_length(),
    }


def sensors_picture(viewer: ScopeViewer) -> list[dict[str, Any]]:
    """List the sensors to choose from, each with the first thing that is wrong there."""
    return [
        {"name": each.name, "alarm": next(iter(viewer.alarms(each)), None)}
        for each in viewer.session.sensors
    ]


def plot_picture(viewer: ScopeViewer, columns: int) -> dict[str, Any]:
    """Return the traces, the spectrum or the spectrogram of the shown span."""
    kind, shown = viewer.view, viewer.samples()
    if shown.end_ns is None:
        return {"kind": "nothing"}
    if kind == "spectrum":
        return _spectrum(viewer, shown, shown.end_ns)
    is_spectrogram = kind == "spectrogram"
    columns = _SPECTROGRAM_COLUMNS if is_spectrogram else columns
    grid = TimeGrid.ending(shown.end_ns, viewer.span_s, columns)
    rows = _spectrogram(shown, grid) if is_spectrogram else _traces(viewer, shown, grid)
    for row, (channel, pieces) in zip(rows, shown.pieces.items(), strict=True):
        alarm, gaps = viewer.channel_alarm(channel), gap_columns(pieces, grid)
        if alarm == "NO DATA":
            gaps.append((last_column(pieces, grid), columns))
        row |= {"name": channel.channel, "warning": row.get("warning", alarm), "gaps": gaps}
    times = {"start_ms": grid.start_ns / 1e6, "end_ms": grid.end_ns / 1e6}
    return {"kind": kind, "columns": columns, "rows": rows, **times}


def _traces(viewer: ScopeViewer, shown: ShownSamples, grid: TimeGrid) -> list[dict[str, Any]]:
    rows = []
    for trace in viewer.traces(shown, grid):
        (centre, half_range), columns = trace.scale, trace.columns
        rows.append(
            {
                "label": trace.label,
                "warning": trace.warning,
                "lows": _listed((columns.lows - centre) / half_range, 3),
                "highs": _listed((columns.highs - centre) / half_range, 3),
                "clipped": np.flatnonzero(columns.clipped).tolist(),
            }
        )
    return rows


def _spectrogram(shown: ShownSamples, grid: TimeGrid) -> list[dict[str, Any]]:
    found = [spectrogram_levels(pieces, grid) for pieces in shown.pieces.values()]
    return [
        {"levels_db": []}
        if each is None
        else each._asdict() | {"levels_db": [_listed(column, 0) for column in each.levels_db]}
        for each in found
    ]


def _spectrum(viewer: ScopeViewer, shown: ShownSamples, end_ns: int) -> dict[str, Any]:
    start_ns, remarks = end_ns - viewer.span_s * SECOND_NS, []
    found = {c: runs_between(shown.pieces[c], start_ns, end_ns) for c in viewer.sensor.channels}
    gains = {c: viewer.session.gains.of(runs[-1]) for c, runs in found.items() if runs}
    # Counts and ground motion cannot share an axis, so one unknown gain puts all in counts.
    unknown = next((each for each in gains.values() if isinstance(each, str)), None)
    known = {c: each for c, each in gains.items() if not (unknown or isinstance(each, str))}
    curves: list[dict[str, Any]] = []
    used_s = []
    for channel, runs in found.items():
        levels = spectrum_levels(runs, known.get(channel))
        curves.append({"name": channel.channel, "hz": [], "db": []})
        if levels is not None:
            curves[-1] |= {"hz": levels.frequencies_hz.tolist(), "db": _listed(levels.levels_db, 1)}
            used_s.append(levels.used_s)
        if remark := _doubt(runs, levels, bool(known), viewer.clip_counts):
            remarks.append((remark, channel.channel))
    words = [
        f"{', '.join(code for own, code in remarks if own == remark)}: {remark}."
        for remark in dict(remarks)
    ]
    over = f"From {length_in_words(round(min(used_s)))} of samples" if used_s else "No spectrum yet"
    if viewer.paused:
        words.insert(0, "PAUSED.")
    behind_s = ((viewer.complete_until_ns() or end_ns) - end_ns) / SECOND_NS
    if 0 <= viewer.session.masses_moved_ago_s(viewer.sensor.unit) - behind_s < viewer.span_s:
        words.append("The masses were moved within this span.")
    if unknown:
        remedy = "For Peterson's models, press Gain, or give full responses by --inventory"
        words.append(f"{over}, in counts: {unknown}. {remedy}.")
    elif known:
        words.append(f"{over}, by {' and '.join(dict.fromkeys(g.source for g in known.values()))}.")
    models = None
    if known and used_s:
        frequencies_hz = np.geomspace(1e-3, 9.99, 300)
        low_db, high_db = (_listed(each, 1) for each in noise_models_db(frequencies_hz))
        models = {"hz": frequencies_hz.tolist(), "low_db": low_db, "high_db": high_db}
    unit = "dB of (m/s²)²/Hz" if known else "dB of counts²/Hz"
    return {"kind": "spectrum", "curves": curves, "models": models, "unit": unit, "words": words}


def _doubt(
    runs: list[SampleBlock], levels: SpectrumLevels | None, is_ground: bool, clip_counts: int
) -> str | None:
    """Say why a channel has no spectrum, or why it is not that of the ground."""
    if not runs:
        return "no samples"
    if levels is None:
        is_flat = all(len(run) > 1 and run.samples.min() == run.samples.max() for run in runs)
        return "flat" if is_flat else "too few samples; wait, or press Longer"
    if any(r.samples.max() >= clip_counts or r.samples.min() <= -clip_counts for r in runs):
        return "clipped, so the spectrum is false"
    if any(Flag.CALIBRATING in run.status.flags for run in runs):
        return "holds a calibration"
    hz, (low_hz, high_hz) = levels.frequencies_hz, _MICROSEISMS_HZ
    if is_ground and (band := (low_hz <= hz) & (hz <= high_hz)).any():
        below_db = noise_models_db(hz[band])[0] - levels.levels_db[band]
        if np.median(below_db) > _IMPOSSIBLY_QUIET_DB:
            return "quieter than any ground; the mass is locked, or the gain is wrong"
    return None


def _listed(values: Floats, decimals: int) -> list[float | None]:
    return [each if math.isfinite(each) else None for each in values.round(decimals).tolist()]
