"""`check`: the field kit's verdicts on every sensor in a recording."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import obspy

from arraystation.api.arguments import (
    InventoryLike,
    RenamesLike,
    WaveformsLike,
    as_inventory,
    as_number,
    as_path,
    as_renames,
    as_waveforms,
)
from arraystation.api.results import Progress, Time, from_json, taking_notes
from fieldkit.calibration.model import FlatTo
from fieldkit.checks import Examination
from fieldkit.checks.events import KnownEvent, known_event, read_sources
from fieldkit.checks.huddle.results import PIER_LIMITS, HuddleLimits
from fieldkit.checks.orientation import TOLERANCE_DEG
from fieldkit.checks.reading import JudgedData, read_judged
from fieldkit.report.summary import Summary
from fieldkit.sources import WantedSpan, open_data
from seismology.responses import AnalogueResponses, Response, Responses
from seismology.sensors.unlisted import sensors_by_codes
from station.errors import ArgumentError, InputError
from station.formats.tables import Row
from station.metadata.doubts import Doubt, doubts_about
from station.metadata.geometry import Sensor
from station.metadata.inventory import parse_stationxml, read_sensors
from station.times import parse_time_ns

_WITHOUT_INVENTORY = (
    "Without an inventory, the axes go by the channels' codes, gains are in counts, and only sites "
    "that move in step are compared. With StationXML (--inventory) the checks would also find true "
    "north and faults that all sites share, and set the noise against Peterson's models."
)


@dataclass(frozen=True)
class FindingResult:
    """A fault, with its evidence and what to do about it."""

    fault: str
    channels: tuple[str, ...]
    value: float | None
    uncertainty: float | None
    unit: str
    explanation: str
    alternatives: tuple[str, ...]
    next_step: str


@dataclass(frozen=True)
class FaultResult(FindingResult):
    """A fault of one or more channels, and the check that found it."""

    check: str


@dataclass(frozen=True)
class PWaveResult:
    """The direction from which a P wave seemed to come, and the one that was expected."""

    time: Time
    backazimuth_deg: float
    expected_deg: float | None
    expected_from: str | None


@dataclass(frozen=True)
class OrientationResult:
    """Where a sensor's N or 1 component points."""

    station: str
    id: str
    azimuth_deg: float | None
    uncertainty_deg: float | None
    verdict: str
    listed_deg: float | None
    basis: str | None
    explanation: str
    next_step: str
    p_waves: tuple[PWaveResult, ...]


@dataclass(frozen=True)
class PolarityResult:
    """Whether a channel's sign and wiring are as the inventory lists them."""

    id: str
    verdict: str
    fault: str | None
    value: float | None
    uncertainty: float | None
    unit: str
    explanation: str
    alternatives: tuple[str, ...]
    next_step: str


@dataclass(frozen=True)
class ChannelResult:
    """A channel's gain and clock against its neighbours', and the faults in its samples."""

    id: str
    verdict: str
    faults: tuple[FindingResult, ...]
    gain_ratio: float | None
    gain_uncertainty: float | None
    clock_offset_s: float | None
    clock_uncertainty_s: float | None
    explanation: str


@dataclass(frozen=True)
class NoiseResult:
    """A channel's noise, against its neighbours' and Peterson's models."""

    id: str
    verdict: str
    level_db: float | None
    uncertainty_db: float | None
    above_neighbours_db: float | None
    outlier_share: float | None
    faults: tuple[FindingResult, ...]
    explanation: str


@dataclass(frozen=True)
class SuppressionResult:
    """How much of the verticals' noise a beam removes."""

    sensors: int
    measured_db: float
    uncertainty_db: float
    expected_db: float
    explanation: str


@dataclass(frozen=True)
class JudgedSpan:
    """A span of time whose samples were judged."""

    start: Time
    end: Time


@dataclass(frozen=True)
class CheckResult:
    """The verdicts of all four checks. A verdict may be "undetermined", which is not a pass."""

    faults: tuple[FaultResult, ...]
    orientation: tuple[OrientationResult, ...]
    polarity: tuple[PolarityResult, ...]
    channels: tuple[ChannelResult, ...]
    noise: tuple[NoiseResult, ...]
    suppression: SuppressionResult | None
    passed_over: dict[str, str]
    notes: tuple[str, ...]
    judged: tuple[JudgedSpan, ...] = ()
    """The times that the verdicts rest on, which are only parts of a long recording."""
    _details: Any = field(default=None, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_details": None}  # Only the command uses them, and they are large.


def check(
    waveforms: WaveformsLike,
    inventory: "InventoryLike | None" = None,
    *,
    reference: str | None = None,
    events: Any = None,
    tolerance_deg: float = TOLERANCE_DEG,
    flat_to: str | None = None,
    gain_percent: float = PIER_LIMITS.gain_percent,
    delay_ms: float = PIER_LIMITS.delay_ms,
    start: Any = None,
    end: Any = None,
    minutes: float | None = None,
    rename: RenamesLike = None,
    progress: Progress | None = None,
) -> CheckResult:
    """Check each sensor's orientation, polarity, noise and channels.

    `reference` is a site that is known to be right, and `events` a CSV file or an ObsPy Catalog of
    known events. `flat_to` is "velocity" or "acceleration", for sensors without poles and zeros.
    `gain_percent` and `delay_ms` are the limits for sensors on one pier.
    """
    tolerance_deg = as_number("tolerance_deg", tolerance_deg, 0, 90)
    if not isinstance(reference, str | None):
        raise ArgumentError("reference", f"must be a site's code, not {reference!r}")
    assumed = assumed_response(flat_to)
    wanted, limits = wanted_span(start, end, minutes), pier_limits(gain_percent, delay_ms)
    with taking_notes(progress) as notes, within_memory():
        exam = examine(
            waveforms, inventory, wanted, rename, notes.progress, reference, events, limits
        )
        summary = Summary.of(exam, assumed, tolerance_deg)
    row = {
        "faults": [{"check": name, **finding.as_json()} for name, finding in summary.faults()],
        "orientation": [each.as_json() for each in summary.orientations],
        "polarity": [each.as_json() for each in summary.polarities],
        "channels": [each.as_json() for each in summary.conditions],
        "noise": [each.as_json() for each in summary.noises],
        "suppression": summary.suppression and summary.suppression.as_json(),
        "passed_over": {str(channel): why for channel, why in exam.survey.passed_over.items()},
        "notes": notes.texts + exam.survey.notes,
        "judged": exam.data.as_json() if exam.data else [],
    }
    return replace(from_json(CheckResult, row), _details=summary)


@dataclass(frozen=True)
class CheckInput:
    """A check's samples and metadata, and the notes that were taken on them."""

    data: JudgedData
    sensors: list[Sensor]
    shapes: AnalogueResponses
    doubts: Sequence[Doubt]
    notes: list[str]


@contextmanager
def reading_input(
    waveforms: WaveformsLike,
    inventory: "InventoryLike | None",
    wanted: WantedSpan,
    rename: RenamesLike,
    progress: Progress,
    events: Sequence[KnownEvent] = (),
    with_scan: bool = True,
) -> Iterator[CheckInput]:
    """Read the data and any inventory, and go on taking notes for the length of a `with` block."""
    stations = None if inventory is None else as_inventory("inventory", inventory)
    renames = as_renames(rename)
    with taking_notes() as notes, within_memory():
        try:
            sensors: list[Sensor] = []
            shapes: AnalogueResponses = {}
            doubts: Sequence[Doubt] = ()
            if stations is not None:
                # The survey tells of the doubts about the channels that it has data for.
                sensors, document = read_sensors(stations, []), parse_stationxml(stations)
                shapes, doubts = Responses(document).analogue, doubts_about(document)
            progress("Reading the samples")
            listed = {sensor.channel for sensor in sensors}
            source = open_data(as_waveforms(waveforms), wanted, listed, renames, progress)
            data = read_judged(source, progress, sensors, events, with_scan)
            if stations is None:
                sensors = sensors_by_codes(data.blocks)
            yield CheckInput(data, sensors, shapes, doubts, notes.texts)
        except InputError:
            for text in notes.texts:  # They may hold the cause.
                progress(text)
            raise


def examine(
    waveforms: WaveformsLike,
    inventory: "InventoryLike | None",
    wanted: WantedSpan,
    rename: RenamesLike,
    progress: Progress,
    reference: str | None = None,
    events: Any = None,
    limits: HuddleLimits | None = None,
) -> Examination:
    """Read the data, and make the measurements that all checks share."""
    if events is not None and inventory is None:
        raise ArgumentError("events", "needs an inventory, for the sensors' coordinates")
    if isinstance(events, obspy.Catalog):
        sources = list(_known_events(events))
    else:
        sources = (
            [] if events is None else read_sources(as_path("events", events, "a path or a Catalog"))
        )
    with reading_input(waveforms, inventory, wanted, rename, progress, sources) as given:
        exam = Examination(
            given.data.blocks,
            given.sensors,
            shapes=given.shapes,
            doubts=given.doubts,
            rescaled=given.data.source.scales,
            sources=sources,
            reference=reference,
            limits=limits,
            data=given.data,
            progress=progress,
        )
    exam.survey.notes[:0] = given.notes + [_WITHOUT_INVENTORY] * (inventory is None)
    return exam


@contextmanager
def within_memory() -> Iterator[None]:
    """Turn a lack of memory into an error that says what to do. It also serves as a decorator."""
    try:
        yield
    except MemoryError:
        raise InputError(
            "there is not enough free memory; a check needs about 1 GB. Close other programs, or "
            "check less with --minutes. Files other than miniSEED are read whole, so convert "
            "long ones"
        ) from None


def wanted_span(start: object, end: object, minutes: float | None) -> WantedSpan:
    """Read the times that a check is to judge."""
    return WantedSpan(_time_ns("start", start), _time_ns("end", end), minutes)


def _time_ns(name: str, value: object) -> int | None:
    try:
        return None if value is None else parse_time_ns(str(value))
    except ValueError:
        raise ArgumentError(
            name, f"is {value!r}, and not a time such as 2026-03-01T12:00:00Z"
        ) from None


def pier_limits(
    gain_percent: float, delay_ms: float, angle_deg: float = TOLERANCE_DEG
) -> HuddleLimits:
    """Read the limits for sensors on one pier."""
    return HuddleLimits(
        as_number("gain_percent", gain_percent, 0.01, 100),
        as_number("delay_ms", delay_ms, 0.01, 10_000),
        as_number("tolerance_deg", angle_deg, 0, 90),
    )


def assumed_response(flat_to: str | None) -> Response | None:
    """Return the response to assume for the sensors that are listed without poles and zeros."""
    if flat_to is not None and flat_to not in list(FlatTo):
        raise ArgumentError("flat_to", f"must be {' or '.join(FlatTo)}")
    return Response(FlatTo(flat_to).derivatives) if flat_to else None


def _known_events(catalog: obspy.Catalog) -> Iterator[KnownEvent]:
    for event in catalog:
        if (origin := event.preferred_origin() or next(iter(event.origins), None)) is None:
            raise ArgumentError("events", f"has no origin for {event.resource_id}")
        cells = {key: str(origin[key]) for key in ("time", "latitude", "longitude")}
        cells["depth_km"] = str((origin.depth or 0) / 1000)
        yield known_event(Row(f"event {event.resource_id}", cells))
