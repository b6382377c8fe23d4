"""Where events lie relative to their master. Errors are standard errors, but for the ellipse."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from seismology.events import CONFIDENCE_PERCENT, Ellipse
from seismology.location.errors import error_ellipse
from seismology.numerics import Floats
from seismology.relocation.differences import DifferentialTime
from seismology.relocation.rays import MasterEvent
from station.times import SECOND_NS, iso

_LEAST_AXIS_M = 1.0


def offset_ellipse(covariance_km2: Floats) -> Ellipse:
    """Return the 90 % ellipse of an offset, whose axes are given to a tenth of a metre."""
    in_m = error_ellipse(covariance_km2[:2, :2] * 1e6)
    axes_km = (round(max(each, _LEAST_AXIS_M) / 1000, 4) for each in (in_m.major_km, in_m.minor_km))
    return Ellipse(next(axes_km), next(axes_km), in_m.strike_deg)


@dataclass(frozen=True, slots=True)
class FittedTime:
    """A differential time beside the place that was found."""

    time: DifferentialTime
    residual_s: float
    error_s: float
    """The error that the fit gave it, without that of its slowness."""
    fault: str | None

    def as_json(self) -> dict[str, object]:
        """Return the time as a JSON object."""
        return {
            "station": self.time.ray.station.name,
            "phase": self.time.ray.phase,
            "lag_s": round(self.time.lag_ns / SECOND_NS, 4),
            "error_s": round(self.error_s, 4),
            "residual_s": round(self.residual_s, 4),
            "coefficient": self.time.coefficient,
            "channels": self.time.channels,
            "fault": self.fault,
        }


@dataclass(frozen=True)
class RelocatedEvent:
    """An event's offset from the master."""

    id: str
    offset_km: Floats
    """East, north and down."""
    ellipse: Ellipse
    down_error_km: float | None
    """None where the depth is held at the master's."""
    lag_ns: int
    """How long after the master's origin its own was."""
    lag_error_s: float = 0.0
    times: Sequence[FittedTime] = ()
    left_out: Mapping[str, str] = field(default_factory=dict)
    cautions: Sequence[str] = ()

    @property
    def rms_s(self) -> float:
        """The RMS residual of the times that have no fault."""
        squares = [each.residual_s**2 for each in self.times if not each.fault]
        return float(np.sqrt(np.mean(squares or [0])))

    @property
    def bad_times(self) -> list[FittedTime]:
        """The times that have a fault."""
        return [each for each in self.times if each.fault]


@dataclass(frozen=True)
class RefusedEvent:
    """An event that its times cannot place, and why."""

    id: str
    reason: str
    left_out: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Relocation:
    """A cluster of events around its master, which is the first of `events`."""

    master: MasterEvent
    origin_ns: int
    """The master's origin time, as its picks give it."""
    events: Sequence[RelocatedEvent]
    refused: Sequence[RefusedEvent]
    bad_master_times: Mapping[str, float]
    """How late each of the master's bad times is, in seconds, by station and phase."""

    def as_json(self) -> dict[str, object]:
        """Return what `relocate --json` prints."""
        return {
            "master": self.master.id,
            "model": self.master.times.name,
            "events": [self._event_json(each) for each in self.events],
            "not_locatable": [asdict(each) for each in self.refused],
            "bad_master_times": dict(self.bad_master_times),
        }

    def _event_json(self, event: RelocatedEvent) -> dict[str, object]:
        east_km, north_km, down_km = (round(each, 4) + 0.0 for each in event.offset_km.tolist())
        latitude_deg, longitude_deg = self.master.moved(event.offset_km).coordinates()
        error_km = event.down_error_km
        return {
            "id": event.id,
            "east_km": east_km,
            "north_km": north_km,
            "down_km": down_km,
            "ellipse": {
                "semi_major_km": event.ellipse.major_km,
                "semi_minor_km": event.ellipse.minor_km,
                "strike_deg": event.ellipse.strike_deg,
                "confidence_percent": CONFIDENCE_PERCENT,
            },
            "depth_fixed": error_km is None,
            "down_error_km": None if error_km is None else round(error_km, 4),
            "latitude": round(latitude_deg, 6),
            "longitude": round(longitude_deg, 6),
            "depth_km": round(self.master.depth_km + down_km, 4),
            "time": iso(self.origin_ns + event.lag_ns),
            "after_master_s": round(event.lag_ns / SECOND_NS, 4),
            "after_master_error_s": round(event.lag_error_s, 4),
            "rms_s": round(event.rms_s, 4),
            "times": [each.as_json() for each in event.times],
            "left_out": dict(event.left_out),
            "cautions": list(event.cautions),
        }
