"""What a browser may ask for, checked before any of it is used. Times are seconds since 1970."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints

from seismology.detection.model import INFRASOUND_PHASE
from seismology.earth.phases import standard_name
from seismology.events import EVENT_TYPES, FirstMotion
from seismology.review.traces import Components
from seismology.settings import DEEPEST_KM
from station.times import EARLIEST_NS, LATEST_NS, MILLISECOND_NS, SECOND_NS

_LONGEST_COMMENT, _LONGEST_PHASE = 4000, 8


def _phase(text: str) -> str:
    name = INFRASOUND_PHASE if text == INFRASOUND_PHASE else standard_name(text.strip())
    if name is None or len(name) > _LONGEST_PHASE:
        raise ValueError(
            f"{text!r} is no phase; write it as in Pn, pP, Lg or PKPdf, or tx if unknown"
        )
    return name


def _event_type(text: str) -> str:
    if text not in ("", *EVENT_TYPES):
        raise ValueError(f"must be one of {', '.join(EVENT_TYPES)}")
    return text


def _plain_text(text: str) -> str:
    """Drop the control characters that XML cannot hold and that would steer a terminal."""
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in text.splitlines())
    if not (kept := "\n".join(lines).strip()):
        raise ValueError("is empty")
    return kept


def to_ns(time_s: float) -> int:
    """Return a request's time to the millisecond, which every bulletin's format can hold."""
    return round(time_s * 1000) * MILLISECOND_NS


Seconds = Annotated[float, Field(gt=EARLIEST_NS / SECOND_NS, lt=LATEST_NS / SECOND_NS)]
Word = Annotated[str, StringConstraints(max_length=64)]
PhaseName = Annotated[Word, AfterValidator(_phase)]
Degrees = Annotated[float, Field(ge=0, le=360)]
Hertz = Annotated[float, Field(ge=0.001, le=10_000)]
SlownessPart = Annotated[float, Field(ge=-5, le=5)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]


class ReviewRequest(BaseModel):
    """The body of a request, in which nothing unknown may stand."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class MeasuredDirection(ReviewRequest):
    """The result of an f-k analysis."""

    backazimuth_deg: Degrees
    backazimuth_error_deg: Degrees
    slowness_s_km: Annotated[float, Field(ge=0, le=10)]
    slowness_error_s_km: Annotated[float, Field(ge=0, le=10)]


class AddPick(ReviewRequest):
    """Add a pick at a station."""

    do: Literal["add"]
    station: Word
    time: Seconds
    phase: PhaseName


class ChangePick(ReviewRequest):
    """Change whatever is given of a pick."""

    do: Literal["change"]
    pick: int
    time: Seconds | None = None
    phase: PhaseName | None = None
    time_error_s: Annotated[float, Field(ge=0.001, le=60)] | None = None
    first_motion: FirstMotion | None = None
    counts: Annotated[str, StringConstraints(pattern="^T?A?S?$")] | None = None
    direction: MeasuredDirection | None = None


class TakeOutPicks(ReviewRequest):
    """Delete some picks, or make another event of them."""

    do: Literal["delete", "split"]
    picks: Annotated[list[int], Field(min_length=1)]


class AttachDetection(ReviewRequest):
    """Make a pick of a detection."""

    do: Literal["attach"]
    station: Word
    time: Seconds


class Locate(ReviewRequest):
    """Locate, with a model and a depth if they are given."""

    do: Literal["locate"]
    model: Word | None = None
    depth_km: Annotated[float, Field(ge=0, le=DEEPEST_KM)] | Literal["free"] | None = None


class UseReading(ReviewRequest):
    """Leave out a station's magnitude, or take it back in."""

    do: Literal["reading"]
    station: Word
    kind: Word
    is_used: bool


class SetType(ReviewRequest):
    """Say what kind of event it is."""

    do: Literal["type"]
    event_type: Annotated[Word, AfterValidator(_event_type)]


class AddComment(ReviewRequest):
    """Add a comment."""

    do: Literal["comment"]
    text: Annotated[
        str, StringConstraints(max_length=_LONGEST_COMMENT), AfterValidator(_plain_text)
    ]


class MergeEvent(ReviewRequest):
    """Take another event's picks into this one."""

    do: Literal["merge"]
    other: Word


class RestoreRevision(ReviewRequest):
    """Go on from a saved revision, or with 0 from the automatic solution."""

    do: Literal["restore"]
    number: int


class MoveInHistory(ReviewRequest):
    """Undo or redo a step, give up all steps, or keep them in spite of another's revision."""

    do: Literal["undo", "redo", "discard", "overrule"]


class Decide(ReviewRequest):
    """Accept or reject the event."""

    do: Literal["accept", "reject"]


class MakeTemplate(ReviewRequest):
    """Make correlation templates of the event, in a band."""

    do: Literal["template"]
    band: tuple[Hertz | None, Hertz | None] = (None, None)


DraftEdit = (
    AddPick | ChangePick | TakeOutPicks | AttachDetection | Locate | UseReading | SetType
    | AddComment | MergeEvent
)  # fmt: skip


class EventRequest(ReviewRequest):
    """One action on an event, and the state of it that the analyst was looking at."""

    version: Word
    action: Annotated[
        DraftEdit | RestoreRevision | MoveInHistory | Decide | MakeTemplate,
        Field(discriminator="do"),
    ]


class NewEvent(ReviewRequest):
    """Begin an event from nothing but a time, in ISO 8601."""

    time: Word


class RowWindow(ReviewRequest):
    """A span of one station's waveforms."""

    station: Word
    latitude_deg: Latitude
    longitude_deg: Longitude
    start: Seconds
    end: Seconds
    slowness_s_km: tuple[SlownessPart, SlownessPart] = (0, 0)
    """East and north, for an array's beam."""
    backazimuth_deg: Degrees | None = None
    """Where the source lies, for the rotation, if that is known."""


class WaveformRequest(ReviewRequest):
    """A request for waveforms: the event's time, which tells the arrays, and a band."""

    time: Seconds
    band: tuple[Hertz | None, Hertz | None] = (None, None)


class TracesRequest(WaveformRequest):
    """The traces of some rows, for a view of some width in pixels."""

    rows: Annotated[list[RowWindow], Field(max_length=300)]
    components: Components = "Z"
    columns: Annotated[int, Field(ge=10, le=20_000)] = 2000


class WindowRequest(WaveformRequest):
    """An analysis of one row's window."""

    row: RowWindow


class DirectionRequest(WindowRequest):
    """An f-k analysis of a window, or of the peak near a slowness."""

    near_s_km: tuple[SlownessPart, SlownessPart] | None = None
