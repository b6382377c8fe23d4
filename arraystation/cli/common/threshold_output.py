"""How `threshold` prints and draws a trace and a map."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from arraystation.api.results import Notes
from arraystation.cli.common.output import print_json, print_table
from seismology.bulletins.reported import ReportedEvent
from seismology.threshold.limit import CONFIDENCE, StationChoices
from seismology.threshold.maps import ThresholdMap
from seismology.threshold.settings import Target
from seismology.threshold.summary import (
    StationPart,
    TraceSummary,
    gain_caution,
    grouped_reasons,
    rounded_up,
)
from station.runtime.logs import some_names
from station.times import SECOND_NS, iso

_MOST_ROWS, _MOST_MARKS = 24, 40
_HEADING = "The largest event that could have gone unseen at {}, with 90 % confidence"


def _note_stations(doubts: Mapping[str, float], left_out: Mapping[str, str], notes: Notes) -> None:
    for reason in grouped_reasons(left_out):
        notes.add(f"No limit from {reason}")
    for name, doubt in doubts.items():
        if round(doubt, 2):
            notes.add(f"{gain_caution(name, doubt)}. If it is sound, give --trust {name}")


def print_trace(
    summary: TraceSummary,
    target: Target,
    unread: Mapping[str, str],
    choices: StationChoices,
    notes: Notes,
    as_json: bool,
) -> None:
    """Print the limit against time, and what each station gave to it."""
    parts = [
        each
        for each in summary.stations.values()
        if each.counted_s or each.clipped_s or each.gain_doubt
    ]
    left_out = dict.fromkeys(summary.stations, "its data holds no whole window of P") | dict(unread)
    left_out |= {name: "--without names it" for name in left_out if name.upper() in choices.without}
    parts = [each for each in parts if each.name.upper() not in choices.without]
    for part in parts:
        del left_out[part.name]
    _note_stations({each.name: each.gain_doubt for each in parts}, left_out, notes)
    if caution := summary.unchecked_caution:
        notes.add(caution)
    if as_json:
        steps = zip(
            summary.firsts_s.tolist(), summary.highest, summary.station_counts.tolist(), strict=True
        )
        thresholds = [
            {"time": iso(first_s * SECOND_NS), "magnitude": rounded_up(limit), "stations": count}
            for first_s, limit, count in steps
        ]
        head = {"target": target.model_dump(), "confidence": CONFIDENCE, "step_s": summary.step_s}
        stations = {"stations": list(map(_station_json, parts)), "left_out": left_out}
        print_json(head | stations | {"notes": notes.texts, "thresholds": thresholds})
        return
    print(_HEADING.format(_place(target)))
    if summary.peak and summary.median is not None:
        first_s, highest = summary.peak
        print(f"mb {summary.median:.1f} as a rule, and {highest:.1f} at most, at {_time(first_s)}")
    print()
    _print_steps(summary)
    print()
    known_s = max(summary.known_s, 1)
    print_table(
        ["station", "distance (°)", "median mb", "counted (s)", "clipped (s)", "the lowest (%)"],
        [
            [
                p.name,
                f"{p.distance_deg:.1f}",
                _shown(p.median),
                p.counted_s,
                p.clipped_s,
                round(100 * p.lowest_s / known_s),
            ]
            for p in parts
        ],
    )


def _station_json(part: StationPart) -> dict[str, object]:
    return {
        "name": part.name,
        "distance_deg": round(part.distance_deg, 2),
        "median_magnitude": None if part.median is None else round(part.median, 2),
        "counted_s": part.counted_s,
        "clipped_s": part.clipped_s,
        "lowest_s": part.lowest_s,
        "gain_doubt": round(part.gain_doubt, 2),
    }


def _print_steps(summary: TraceSummary) -> None:
    """Print the trace in few enough rows for a terminal, each with its worst second."""
    breaks = np.flatnonzero(np.diff(summary.firsts_s) > summary.step_s) + 1
    count = -(-len(summary.firsts_s) // _MOST_ROWS)
    rows = []
    for span in np.split(np.arange(len(summary.firsts_s)), breaks):
        for own in np.split(span, range(count, len(span), count)):
            highest = _shown(np.fmax.reduce(summary.highest_known[own]))
            if highest != "-" and np.isnan(summary.highest[own]).any():
                highest += ", and at times none"
            counts = summary.station_counts[own]
            stations = "-".join(map(str, dict.fromkeys([counts.min(), counts.max()])))
            lowest = _shown(np.fmin.reduce(summary.lowest[own]))
            rows.append([_time(summary.firsts_s[own[0]]), stations, lowest, highest])
    print_table(["origin times from", "stations", "lowest mb", "highest mb"], rows)


def print_map(found: ThresholdMap, choices: StationChoices, notes: Notes, as_json: bool) -> None:
    """Print the limit in each cell, or for people how much of the area has which limit."""
    limit, grid = found.limit(choices), found.grid
    doubts = dict(zip(found.readings.names, limit.doubts.max(axis=1).tolist(), strict=True))
    counted = {name: doubt for name, doubt in doubts.items() if name.upper() not in choices.without}
    _note_stations(counted, found.left_out, notes)
    if count := int(limit.is_unchecked.sum()):
        notes.add(f"In {count:,} cells the limit rests on one station, whose gain is unchecked")
    magnitudes, (latitudes, longitudes) = found.as_rows(limit.magnitudes), grid.centres_deg
    if as_json:
        print_json(
            {
                "time": iso(found.time_s * SECOND_NS),
                "confidence": CONFIDENCE,
                "depth_km": grid.depth_km,
                "stations": [{"name": n, "gain_doubt": round(d, 2)} for n, d in counted.items()],
                "left_out": found.left_out,
                "notes": notes.texts,
                "latitudes": latitudes.round(4).tolist(),
                "longitudes": longitudes.round(4).tolist(),
                "magnitudes": [list(map(rounded_up, row)) for row in magnitudes],
            }
        )
        return
    print(_HEADING.format(_time(found.time_s)))
    print(f"Stations: {some_names([*counted], 40) or 'none'}\n")
    areas = np.broadcast_to(np.cos(np.radians(latitudes))[:, None], magnitudes.shape)
    classes = np.ceil(2 * magnitudes) / 2
    shares = {
        f"{each - 0.5:.1f} to {each:.1f}": classes == each
        for each in np.unique(classes[np.isfinite(classes)])
    }
    shares["none"] = np.isnan(classes)
    rows = [[name, f"{100 * areas[own].sum() / areas.sum():.1f}"] for name, own in shares.items()]
    print_table(["limit (mb)", "of the area (%)"], rows)


def draw_trace(
    path: Path,
    summary: TraceSummary,
    target: Target,
    events: Sequence[ReportedEvent],
    choices: StationChoices,
) -> None:
    """Write the plot of a trace, with the largest of the events that lie in its time."""
    from seismology.plots.threshold import trace_png  # Only this needs Matplotlib.

    marks = []
    for event in events:
        if (
            event.origin
            and summary.firsts_s[0]
            <= event.origin.time_ns / SECOND_NS
            <= summary.firsts_s[-1] + summary.step_s
        ):
            size = event.magnitudes[0] if event.magnitudes else None
            label = f"{event.id}, {size.kind} {size.value:.1f}" if size else event.id
            marks.append((size.value if size else 0, event.origin.time_ns, label))
    largest = [(time_ns, label) for _, time_ns, label in sorted(marks)[-_MOST_MARKS:]]
    without = f", without {', '.join(sorted(choices.without))}" if choices.without else ""
    title = f"The largest event that could have gone unseen at {_place(target)}{without}"
    path.write_bytes(trace_png(summary, title, largest))


def draw_map(path: Path, found: ThresholdMap, choices: StationChoices) -> None:
    """Write the picture of a map."""
    from seismology.plots.threshold import map_png  # Only this needs Matplotlib.

    path.write_bytes(map_png(found, choices))


def _place(target: Target) -> str:
    depth = f", {target.depth_km:g} km deep" if target.depth_km else ""
    return f"{target.latitude:g}, {target.longitude:g}{depth}"


def _time(time_s: int) -> str:
    return f"{iso(int(time_s) * SECOND_NS)[:19]}Z"


def _shown(magnitude: float | None) -> str:
    return "-" if magnitude is None or np.isnan(magnitude) else f"{magnitude:.2f}"
