"""The limit at a target against time, and over a region on a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from seismology.earth.coastlines import coastlines
from seismology.events import KM_PER_DEG, Place
from seismology.numerics import Floats
from seismology.plots.drawing import INK, MARK, QUIET, SIGNAL, png
from seismology.threshold.limit import StationChoices
from seismology.threshold.maps import MapGrid, ThresholdMap
from seismology.threshold.summary import TraceSummary, gain_caution, grouped_reasons
from station.times import SECOND_NS, iso

_MOST_NAMED_STATIONS = 12
_NO_LIMIT = "#dddddd"
_HALO = [withStroke(linewidth=2.5, foreground="white")]


def trace_png(summary: TraceSummary, title: str, events: Sequence[tuple[int, str]]) -> bytes:
    """Draw the network's limit above each station's readings. Events are by time in ns."""
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    network, stations = figure.subplots(2, sharex=True, sharey=True)
    # A step is drawn to its end, and nothing is drawn between spans that lie apart.
    edges_s = np.column_stack([summary.firsts_s + n * summary.step_s for n in (0, 1, 1)])
    times = edges_s.ravel().astype("datetime64[s]")
    is_last = np.diff(summary.firsts_s, append=-1) != summary.step_s

    def steps(values: Floats) -> Floats:
        return np.column_stack([values, values, np.where(is_last, np.nan, values)]).ravel()

    network.fill_between(times, 0, steps(summary.highest_known), color=SIGNAL, alpha=0.12, lw=0)
    network.plot(times, steps(summary.highest_known), color=SIGNAL, lw=1.2)
    is_unknown = np.isnan(steps(summary.highest))
    shade = {"transform": network.get_xaxis_transform(), "color": _NO_LIMIT, "lw": 0}
    network.fill_between(times, 0, 1, where=is_unknown, label="no limit", **shade)
    network.set(ylabel="network's 90 % upper limit (mb)")
    network.set_title(title, parse_math=False)
    if np.isnan(summary.highest).any():
        network.legend(loc="lower right", frameon=False, fontsize=8)
    parts = sorted(summary.stations.values(), key=lambda each: -each.lowest_s)
    for rank, part in enumerate(each for each in parts if each.counted_s):
        style: dict[str, Any] = {"color": QUIET, "zorder": 1}
        if rank < _MOST_NAMED_STATIONS:
            label = f"{part.name}, {part.distance_deg:.0f}°"
            style = {"color": f"C{rank % 10}", "ls": "-" if rank < 10 else "--", "label": label}
        stations.plot(times, steps(part.highest), lw=0.8, **style)
    stations.set(ylabel="each station, read as signal (mb)", xlabel="origin time (UTC)")
    if stations.lines:
        stations.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
        known = np.concatenate([summary.highest_known, *(each.highest for each in parts)])
        network.set_ylim(np.nanmin(known) - 0.3, np.nanmax(known) + 0.4)
    for time_ns, label in events:
        at = np.datetime64(time_ns, "ns")
        network.axvline(at, color=MARK, lw=0.8)
        place = {"xycoords": ("data", "axes fraction"), "xytext": (3, -3), "va": "top"}
        text = {"color": MARK, "size": 8, "parse_math": False, "textcoords": "offset points"}
        network.annotate(label, (at, 1), rotation=90, **place, **text)
    stations.set_xlim(times[0], times[-1])
    concise: Any = dates.ConciseDateFormatter
    stations.xaxis.set_major_formatter(concise(stations.xaxis.get_major_locator()))
    for axes in (network, stations):
        axes.grid(axis="y", color=_NO_LIMIT, lw=0.5)
    return png(figure)


def map_png(found: ThresholdMap, choices: StationChoices, sites: Sequence[Place] = ()) -> bytes:
    """Draw the limit in each cell, and below it what leaving some stations out has cost."""
    grid, limit = found.grid, found.limit(choices)
    limits = found.as_rows(limit.magnitudes)
    stretch = 1 / max(np.cos(np.radians((grid.south_deg + grid.north_deg) / 2)), 0.2)
    tallness = stretch * (grid.north_deg - grid.south_deg) / (grid.east_deg - grid.west_deg)
    rows = 1 + bool(choices.without)
    figure = Figure(figsize=(11, rows * (0.8 + np.clip(9.3 * tallness, 2, 7))), layout="compressed")
    panels = figure.subplots(rows, squeeze=False)[:, 0]
    when = iso(found.time_s * SECOND_NS)[:19].replace("T", " ")
    title = f"90 % upper limit for an event at {when} UTC, {grid.depth_km:g} km deep"
    absent = [each.name for each in found.stations if each.name.upper() in choices.without]
    without = f", without {', '.join(absent)}" if absent else ""
    panels[0].set_title(title + without, parse_math=False)
    _paint(panels[0], grid, limits, "RdYlBu_r", "mb; grey has no limit")
    doubts = zip(found.readings.names, limit.doubts.max(axis=1).tolist(), strict=True)
    remarks = [gain_caution(name, doubt) for name, doubt in doubts if round(doubt, 2)]
    remarks += [f"No limit from {each}" for each in grouped_reasons(found.left_out)]
    panels[-1].set_xlabel("\n".join(remarks), loc="left", size=8, color=MARK, parse_math=False)
    if choices.without:
        whole = found.as_rows(found.limit(choices.with_all()).magnitudes)
        lost = np.where(np.isnan(limits) & np.isfinite(whole), np.inf, limits - whole)
        panels[1].set_title("What that adds to the limit of all stations")
        _paint(panels[1], grid, lost.clip(0), "YlOrBr", "mb; black has lost its limit")
    for axes in panels:
        _draw_places(axes, grid, found.stations, absent, sites)
        limits_deg = {
            "xlim": (grid.west_deg, grid.east_deg),
            "ylim": (grid.south_deg, grid.north_deg),
        }
        axes.set(aspect=stretch, **limits_deg)
        axes.xaxis.set_major_formatter(lambda x, _: _degrees((x + 180) % 360 - 180, "WE"))
        axes.yaxis.set_major_formatter(lambda y, _: _degrees(y, "SN"))
    return png(figure)


def _degrees(value: float, sides: str) -> str:
    return f"{round(abs(value), 6):g}°{sides[bool(value > 0)] if value % 180 else ''}"


def _paint(axes: Any, grid: MapGrid, values: Floats, colours: str, label: str) -> None:
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    step = next((each for each in (0.05, 0.1, 0.2) if high - low <= 20 * each), 0.5)
    levels = step * np.arange(np.floor(low / step), np.floor(high / step) + 2)
    palette = colormaps[colours].with_extremes(bad=_NO_LIMIT, over=INK)
    shown = np.where(np.isinf(values), levels[-1] + 1, values)
    scale = BoundaryNorm(levels, palette.N)
    mesh = axes.pcolormesh(*grid.edges_deg[::-1], shown, cmap=palette, norm=scale)
    axes.figure.colorbar(mesh, ax=axes, label=label, shrink=0.8, pad=0.015)


def _draw_places(
    axes: Any, grid: MapGrid, stations: Sequence[Place], absent: list[str], sites: Sequence[Place]
) -> None:
    def eastwards(longitude_deg: Any) -> Any:
        middle_deg = (grid.west_deg + grid.east_deg) / 2
        return (longitude_deg - middle_deg + 180) % 360 + middle_deg - 180

    points, goes_on = coastlines((grid.east_deg - grid.west_deg) * KM_PER_DEG / 600)
    x, y = eastwards(points[:, 1]), points[:, 0]
    is_near = (x > grid.west_deg - 1) & (x < grid.east_deg + 1)
    is_near &= (y > grid.south_deg - 1) & (y < grid.north_deg + 1)
    is_shore = goes_on & is_near[:-1] & (abs(np.diff(x)) < 180)
    pairs = np.stack([np.column_stack([x, y])[at][is_shore] for at in (np.s_[:-1], np.s_[1:])], 1)
    axes.add_collection(LineCollection(list(pairs), color=INK, lw=0.4))
    marked = [(each, "X" if each.name in absent else "^") for each in stations]
    labelled: list[tuple[float, float]] = []
    for place, marker in [*((each, "*") for each in sites), *marked]:
        at = float(eastwards(place.longitude_deg)), place.latitude_deg
        axes.plot(*at, marker, color="white", mec=INK, ms=11 if marker == "*" else 7)
        share = at[0] / (grid.east_deg - grid.west_deg), at[1] / (grid.north_deg - grid.south_deg)
        if all(abs(share[0] - u) > 0.06 or abs(share[1] - v) > 0.03 for u, v in labelled):
            labelled.append(share)
            text = {"size": 8, "path_effects": _HALO, "parse_math": False}
            axes.annotate(place.name, at, (5, 3), textcoords="offset points", **text)
