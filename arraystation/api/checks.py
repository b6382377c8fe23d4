"""`check`: the field kit's verdicts on every sensor in a recording."""

from collections.abc import Iterator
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
from fieldkit.checks.orientation import TOLERANCE_DEG
from fieldkit.report.summary import Summary
from fieldkit.sources import load_blocks
from seismology.responses import Response, Responses
from station.errors import ArgumentError, InputError
from station.formats.tables import Row
from station.metadata.doubts import doubts_about
from station.metadata.inventory import parse_stationxml, read_sensors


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
    _details: Any = field(default=None, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_details": None}  # Only the command uses them, and they are large.


def check(
    waveforms: WaveformsLike,
    inventory: InventoryLike,
    *,
    reference: str | None = None,
    events: Any = None,
    tolerance_deg: float = TOLERANCE_DEG,
    flat_to: str | None = None,
    minutes: float | None = None,
    rename: RenamesLike = None,
    progress: Progress | None = None,
) -> CheckResult:
    """Check each sensor's orientation, polarity, noise and channels.

    `reference` is a site that is known to be right, and `events` a CSV file or an ObsPy Catalog of
    known events. `flat_to` is "velocity" or "acceleration", for sensors without poles and zeros.
    """
    tolerance_deg = as_number("tolerance_deg", tolerance_deg, 0, 90)
    if not isinstance(reference, str | None):
        raise ArgumentError("reference", f"must be a site's code, not {reference!r}")
    assumed = assumed_response(flat_to)
    with taking_notes(progress) as notes:
        exam = examine(waveforms, inventory, minutes, reference, events, rename, notes.progress)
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
    }
    return replace(from_json(CheckResult, row), _details=summary)


def examine(
    waveforms: WaveformsLike,
    inventory: InventoryLike,
    minutes: float | None,
    reference: str | None,
    events: Any,
    rename: RenamesLike,
    progress: Progress,
) -> Examination:
    """Read the data, and make the measurements that all checks share."""
    stations, renames = as_inventory("inventory", inventory), as_renames(rename)
    if isinstance(events, obspy.Catalog):
        sources = list(_known_events(events))
    else:
        sources = (
            [] if events is None else read_sources(as_path("events", events, "a path or a Catalog"))
        )
    with taking_notes() as notes:
        try:
            # The survey tells of the doubts about the channels that it has data for.
            sensors, document = read_sensors(stations, []), parse_stationxml(stations)
            progress("Reading the samples")
            blocks, scales = load_blocks(as_waveforms(waveforms), minutes, renames)
            exam = Examination(
                blocks,
                sensors,
                shapes=Responses(document).analogue,
                doubts=doubts_about(document),
                rescaled=scales,
                sources=sources,
                reference=reference,
                progress=progress,
            )
        except InputError:
            for text in notes.texts:  # They may hold the cause.
                progress(text)
            raise
    exam.survey.notes[:0] = notes.texts
    return exam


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
