"""`correlate`: the NDC's correlation detector, on recorded waveforms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import obspy

from arraystation.api.arguments import (
    InventoryLike,
    RenamesLike,
    WaveformsLike,
    as_inventory,
    as_list,
    as_number,
    as_pair,
    as_path,
    as_renames,
)
from arraystation.api.detection import open_recording
from arraystation.api.results import Notes, Progress, Results, Time, from_json, taking_notes
from seismology.beams.recipe import Band
from seismology.correlation.peaks import THRESHOLD
from seismology.correlation.search import BELOW_THRESHOLD, Search, is_namesake
from seismology.correlation.templates import Template, read_template
from seismology.detection.model import Repeat
from seismology.responses import Responses
from seismology.waveforms.recording import Recording
from station.errors import ArgumentError, InputError
from station.metadata.inventory import InventorySource, read_sensors
from station.ranges import RangeSet
from station.runtime.logs import some_names
from station.times import SECOND_NS, iso

_MOST_BEST = 1000
_ONE_IN_COUNTS = "no magnitude where only one of the template and the data is in raw counts"
_NEITHER_IN_COUNTS = "not in raw counts, so a magnitude is right only if the data has the same unit"


@dataclass(frozen=True)
class RepeatResult:
    """A time at which the data is like a template. It is a repeat only if it is `accepted`."""

    time: Time
    accepted: bool
    template: str
    coefficient: float
    scaled: float
    channels: int
    relative_power: float | None
    peak_share: float
    slowness_s_km: float | None
    relative_magnitude: float | None
    magnitude: float | None
    rejected_for: str | None


def correlate(
    waveforms: WaveformsLike,
    template: WaveformsLike,
    band: tuple[float, float],
    *,
    inventory: "InventoryLike | None" = None,
    magnitude: float | None = None,
    threshold: float = THRESHOLD,
    best: int = 0,
    rename: RenamesLike = None,
    progress: Progress | None = None,
) -> Results[RepeatResult]:
    """Find the repeats of a known event, each at the time of the template's earliest sample.

    `template` is the event's waveforms, cut to a window on each channel, or a list of several
    events'. `band` is in hertz. With an `inventory`, waves from elsewhere are rejected.
    Each template's `best` highest matches are listed even if they are below the threshold.
    """
    given = [template] if isinstance(template, obspy.Trace) else as_list("template", template)
    if all(isinstance(each, obspy.Trace) for each in given):
        given = [obspy.Stream(given)]
    passband = Band(*as_pair("band", band))
    if magnitude is not None:
        magnitude = as_number("magnitude", magnitude, -10, 10)
        if len(given) > 1:
            raise ArgumentError("magnitude", "is that of a single template")
    if as_number("best", best, 0, _MOST_BEST) % 1:
        raise ArgumentError("best", f"must be a whole number, not {best!r}")
    renames = as_renames(rename)
    with taking_notes(progress) as notes:
        templates = [
            read_template(Path(f"stream {number}"), passband, magnitude, each, renames)
            if isinstance(each, obspy.Stream)
            else read_template(
                as_path("template", each, "a path or a Stream"), passband, magnitude, None, renames
            )
            for number, each in enumerate(given, 1)
        ]
        stations = None if inventory is None else as_inventory("inventory", inventory)
        recording = open_recording(waveforms, renames)
        search = plan_search(recording, templates, stations, threshold, notes)
        recorded = RangeSet((each.start_ns, each.end_ns) for each in recording.extents)
        searched_s = sum(end_ns - start_ns for start_ns, end_ns in recorded) / SECOND_NS
        # The best match is always sought, to be named if nothing is detected.
        search = replace(search, searched_s=searched_s, best=max(int(best), 1))
        # A template's earliest sample may be on a channel that the data lacks.
        lead_ns = search.margins_ns[1]
        covered = RangeSet((each.start_ns - lead_ns, each.end_ns) for each in recording.extents)
        found = [
            each for span_ns in covered for each in search.repeats(recording.between, *span_ns)
        ]
        for each in templates:
            _note_outcome(each.name, [r for r in found if r.template == each.name], notes)
    listed = _detections_and_best(found, int(best))
    return Results((from_json(RepeatResult, each.as_json()) for each in listed), notes)


def _detections_and_best(found: Sequence[Repeat], best: int) -> list[Repeat]:
    """Drop the matches below the threshold, but for those among their template's `best`."""
    tops: dict[str, list[Repeat]] = {}
    for each in sorted(found, key=lambda each: -each.coefficient):
        tops.setdefault(each.template, []).append(each)
    kept = {each for ranked in tops.values() for each in ranked[:best]}
    return [r for r in found if r in kept or not (r.rejected_for or "").startswith(BELOW_THRESHOLD)]


def _note_outcome(name: str, found: Sequence[Repeat], notes: Notes) -> None:
    """Note a template's best match if it has no repeat, and any repeat that only just counts."""
    if not found:
        notes.add(f"{name}: no match at all; the data may be shorter than the template, or broken")
    elif all(each.rejected_for for each in found):
        top = max(found, key=lambda each: each.coefficient)
        notes.add(
            f"{name}: no repeat. The best match is {top.coefficient:g} at {iso(top.time_ns)}, "
            f"scaled {top.scaled:g}; rejected for: {top.rejected_for}"
        )
    elif any(r.scaled == THRESHOLD and r.channels == 1 and not r.rejected_for for r in found):
        notes.add(
            f"{name}: a match scaled {THRESHOLD:g} is unlikely to be noise, but on one channel "
            "the onset of an unrelated event can match as well"
        )


def plan_search(
    recording: Recording,
    templates: Sequence[Template],
    inventory: InventorySource | None,
    threshold: float,
    notes: Notes,
) -> Search:
    """Match templates with a recording's channels, and note which are missing."""
    threshold = as_number("threshold", threshold, 3, 1000)
    sensors = [] if inventory is None else read_sensors(inventory, recording.extents)
    responses = None if inventory is None else Responses(inventory)
    recorded = {extent.channel for extent in recording.extents}
    wanted = {channel for template in templates for channel in template.channels}
    absent = {c: "not in the data" for c in wanted if not any(is_namesake(c, r) for r in recorded)}
    if len(absent) == len(wanted):
        raise InputError(
            f"no channel of the template, such as {min(wanted)}, is in the data, which has "
            f"{some_names(sorted(map(str, recorded)))}"
        )
    notes.leave_out(absent)
    unplaced = {c.site for c in wanted - absent.keys()} - {s.channel.site for s in sensors}
    if unplaced:
        notes.add(f"No coordinates for {some_names(sorted(unplaced))}: slowness is not screened")
    search = Search(templates, sensors, threshold, recording.scales, responses)
    for template in templates:
        windows = (window for window in template.windows if window.channel not in absent)
        in_counts = {(each.scale == 1, search.scale_of(each.channel) == 1) for each in windows}
        if in_counts & {(True, False), (False, True)}:
            notes.add(f"{template.name}: {_ONE_IN_COUNTS}")
        if (False, False) in in_counts:
            notes.add(f"{template.name}: {_NEITHER_IN_COUNTS}")
    return search
