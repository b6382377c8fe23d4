"""The table `[events]` of an NDC's configuration, and a station's watched region."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from seismology.earth.layers import MODEL_NAMES
from station.runtime.settings import ConfigPath, Settings, beside_the_file

DEEPEST_KM = 700
MOST_EVIDENCE = 100
NEAREST_WATCHED_KM, FARTHEST_WATCHED_KM = 10, 1500

_Watched = Annotated[float, Field(ge=NEAREST_WATCHED_KM, le=FARTHEST_WATCHED_KM)]


def _name_or_file(model: str, info: ValidationInfo) -> str:
    if model.lower() in MODEL_NAMES:
        return model.lower()
    return str(beside_the_file(Path(model), info))


ModelName = Annotated[str, AfterValidator(_name_or_file)]


class EventSettings(Settings):
    """How detections are formed into events."""

    file: ConfigPath = Path("events.sqlite")
    """The SQLite file in which an NDC keeps its events."""
    model: ModelName = "ak135"
    """The velocity model: `ak135`, `barents`, `fennoscandia`, `flisa`, or a CSV file of layers."""
    fixed_depth_km: Annotated[float, Field(ge=0, le=DEEPEST_KM)] | None = None
    """The depth that every event is given. By default it is 0, unless later phases tell it."""
    corrections: ConfigPath | None = None
    """A file that `corrections fit` wrote. It is read again whenever it changes."""
    least_evidence: Annotated[float, Field(ge=0, le=MOST_EVIDENCE)] | None = None
    """The evidence that an event needs. Less forms weaker events, and more false ones.

    By default it is 3.4, or 2 if there is only one station.
    """
    lone_p_snr: Annotated[float, Field(gt=0)] = 30
    """The SNR from which one teleseismic P makes an event by itself."""
    lone_p_snr_large_array: Annotated[float, Field(gt=0)] = 8.5
    """The SNR from which one teleseismic P at a large array makes an event by itself."""
    large_array_km: Annotated[float, Field(gt=0)] = 8
    """The aperture from which an array counts as large."""
    ml_coefficients: tuple[float, float, float] = (1.11, 0.00189, -2.09)
    """The distance term of ML: the factors of log R and of R, and the constant."""

    @property
    def usual_depth_km(self) -> float:
        """The depth of an event whose own is not known."""
        return self.fixed_depth_km or 0.0


class Region(Settings):
    """The region in which a three-component station looks for events."""

    distance_km: tuple[_Watched, _Watched] = (20, 400)
    """The nearest and the farthest distance, each from 10 to 1,500."""
    backazimuth_deg: tuple[float, float] = (0, 360)
    """The sector, which runs clockwise from the first direction to the second."""
    least_rating: Annotated[float, Field(gt=0, lt=1)] = 0.2
    """The polarisation rating that a pair of P and S must reach."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.distance_km[0] >= self.distance_km[1]:
            raise ValueError("distance_km is the nearest and then the farthest, as in [150, 300]")
        return self
