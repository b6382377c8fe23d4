"""The corrections of all stations, and how an onset gets them."""

from dataclasses import dataclass, field, replace
from typing import Annotated

from pydantic import ConfigDict, Field, with_config

from seismology.corrections.slowness_table import SlownessTable
from seismology.events import KnownBias, Onset
from station.runtime.logs import warn

# A misspelt key in a file that was edited must not pass for "no correction".
_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)


@dataclass(frozen=True, slots=True)
class StationTerm:
    """What a station adds to a phase's time in seconds, or to a kind of magnitude."""

    value: Annotated[float, Field(ge=-600, le=600)]
    count: Annotated[int, Field(ge=0)] = 0
    """How many readings it was fitted to."""
    scatter: Annotated[float, Field(ge=0)] = 0.0
    """Their robust standard deviation."""


@dataclass(frozen=True, slots=True)
class StationCorrections:
    """All that is known of one station's bias."""

    times_s: dict[str, StationTerm] = field(default_factory=dict)
    """By phase. P and S stand for the first arrivals."""
    magnitudes: dict[str, StationTerm] = field(default_factory=dict)
    slowness: SlownessTable | None = None


@with_config(_STRICT)
@dataclass(frozen=True)
class Corrections:
    """The corrections of some stations, by their names in upper case."""

    model: str
    """The velocity model that the time terms were fitted against."""
    stations: dict[str, StationCorrections]

    def applied(self, onset: Onset, measured_error_s_km: float = 0) -> Onset:
        """Return an onset with its station's corrections, or as it is if there are none.

        The errors of its direction become the table's scatter, but never less than
        `measured_error_s_km`, which is the measurement's own error without any bias.
        """
        if (own := self.stations.get(onset.station.name.upper())) is None:
            return onset
        correction = KnownBias(
            times_s=tuple((phase, term.value) for phase, term in own.times_s.items()),
            magnitudes=tuple((kind, term.value) for kind, term in own.magnitudes.items()),
        )
        onset = replace(onset, correction=correction)
        return own.slowness.applied(onset, measured_error_s_km) if own.slowness else onset

    def for_model(self, model: str) -> "Corrections":
        """Return the corrections that hold with a velocity model, and note any that do not."""
        if model == self.model or not any(each.times_s for each in self.stations.values()):
            return self
        warn(
            f"The time terms are left out: they were fitted against {self.model}, and the model "
            f"is {model}. Fit them again with --model"
        )
        stations = {name: replace(each, times_s={}) for name, each in self.stations.items()}
        return Corrections(model, stations)
