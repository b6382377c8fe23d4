"""Judging a frame's signatures, and whether a station's policy lets it in."""

from contextlib import suppress

from framestore import StoredFrame
from ndc.settings import StationSettings
from station.cd11.data import DataBody, nominal_span_ns
from station.cd11.frame import Frame
from station.cd11.subframe import NOT_A_SENSOR
from station.cd11.trust import Trust
from station.cd11.verdicts import Verdict, Verdicts
from station.errors import FormatError


def judge(
    station: str, frame: Frame, body: DataBody | None, trust: Trust, now_ns: int
) -> StoredFrame:
    """Verify a frame that anyone may have made, and return it with its verdicts and times."""
    verdicts = trust.judge_received(station, frame, body, now_ns)
    span_ns = _span_ns(body) if body and verdicts.subframes else nominal_span_ns(frame)
    return StoredFrame(frame, *span_ns, now_ns, verdicts)


def admits(station: StationSettings, verdicts: Verdicts, signs_frames: bool) -> bool:
    """Tell whether a frame may be stored, even if some of its subframes are not accepted."""
    # Some stations sign only their subframes. One that signs frames may not stop doing so.
    return station.accepts(verdicts.frame) or (
        verdicts.frame is Verdict.UNSIGNED
        and not signs_frames
        and any(map(station.accepts, verdicts.subframes))
    )


def _span_ns(body: DataBody) -> tuple[int, int]:
    """Return a frame's nominal interval, widened to hold waveforms with times of their own."""
    times_ns = [body.start_ns, body.start_ns + body.duration_ns]
    waveforms = (each for each in body.readable() if each.sensor_type < NOT_A_SENSOR)
    for subframe in {(each.time_field, each.duration_ms): each for each in waveforms}.values():
        with suppress(FormatError):
            times_ns += subframe.start_ns, subframe.end_ns
    return min(times_ns), max(times_ns)
