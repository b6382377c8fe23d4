"""The table `[threshold]` of an NDC's configuration, and a station's bands for it."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from seismology.settings import DEEPEST_KM
from station.runtime.settings import ConfigPath, Settings, require_unique

USUAL_RADIUS_KM, MOST_RADIUS_KM = 10, 200

_Distance = Annotated[float, Field(ge=0, le=180)]
_Frequency = Annotated[float, Field(ge=0.3, le=40)]
_Loss = Annotated[float, Field(ge=-20, le=80)]
# A filter that is narrower rings for longer than a P wave lasts.
NARROWEST_BAND = 1.2


class ThresholdBand(Settings):
    """The band in which a station is read for a range of distances. `tune` writes these tables."""

    distance_deg: tuple[_Distance, _Distance]
    """The nearest and the farthest distance."""
    band_hz: tuple[_Frequency, _Frequency]
    """The corners of the filter."""
    signal_loss_db: _Loss | None = None
    """What the beam loses against a single sensor. By default the array's size decides."""
    band_loss_db: _Loss | None = None
    """How much lower P's peak velocity is in this band than from 0.8 to 3 Hz.

    By default it follows from a model of the source and the attenuation.
    """

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.distance_deg[0] >= self.distance_deg[1]:
            raise ValueError("distance_deg is the nearest and then the farthest, as in [20, 100]")
        if self.band_hz[0] * NARROWEST_BAND > self.band_hz[1]:
            raise ValueError("band_hz is a low corner and one at least 1.2 times as high")
        return self


def _check_apart(bands: Sequence[ThresholdBand]) -> Sequence[ThresholdBand]:
    for near, far in pairwise(sorted(each.distance_deg for each in bands)):
        if far[0] < near[1]:
            raise ValueError(f"the distances {list(near)} and {list(far)} overlap")
    return bands


ThresholdBands = Annotated[list[ThresholdBand], AfterValidator(_check_apart)]


class Target(Settings):
    """A place at which events are looked for."""

    latitude: Annotated[float, Field(ge=-90, le=90)]
    """In degrees north."""
    longitude: Annotated[float, Field(ge=-180, le=360)]
    """In degrees east."""
    depth_km: Annotated[float, Field(ge=0, le=DEEPEST_KM)] = 0
    """The depth of the events."""
    radius_km: Annotated[float, Field(ge=0, le=MOST_RADIUS_KM)] = USUAL_RADIUS_KM
    """How far from that point they may be, which widens the time window at each station."""


class WatchedSite(Target):
    """A place for which the NDC keeps the limit, second by second."""

    name: Annotated[str, Field(pattern=r"^\w[\w -]{0,38}\w$|^\w$")]
    """The name on the pages and in alarms: up to 40 letters, digits, spaces and hyphens."""
    alarm_above: Annotated[float, Field(ge=0, le=9)] | None = None
    """The magnitude above which the limit is too high. Without it there is no alarm."""
    alarm_after_min: Annotated[int, Field(ge=1, le=1440)] = 30
    """The time, nine tenths of which must have no limit or too high a one for the alarm."""


class ThresholdSettings(Settings):
    """Which places the NDC watches for events that could have gone unseen."""

    file: ConfigPath = Path("threshold.sqlite")
    """The SQLite file of the traces."""
    look_back_days: Annotated[int, Field(ge=1, le=10_000)] = 30
    """For how many of each station's newest days the traces follow late data and new metadata."""
    trusted: list[str] = []
    """The stations whose gain has been checked, and that may be far quieter than all others."""
    sites: Annotated[list[WatchedSite], Field(alias="site")] = []
    """The places to watch."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        require_unique("site: the name", (each.name.upper() for each in self.sites))
        return self
