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


class EventSettings(Settings):
    file: ConfigPath = Path("events.sqlite")
    model: Annotated[str, AfterValidator(_name_or_file)] = "ak135"
    fixed_depth_km: Annotated[float, Field(ge=0, le=DEEPEST_KM)] = 0
    least_evidence: Annotated[float, Field(ge=0, le=MOST_EVIDENCE)] | None = None
    lone_p_snr: Annotated[float, Field(gt=0)] = 30
    lone_p_snr_large_array: Annotated[float, Field(gt=0)] = 8.5
    large_array_km: Annotated[float, Field(gt=0)] = 8
    ml_coefficients: tuple[float, float, float] = (1.11, 0.00189, -2.09)


class Region(Settings):
    """What a three-component station watches. The sector runs clockwise."""

    distance_km: tuple[_Watched, _Watched] = (20, 400)
    backazimuth_deg: tuple[float, float] = (0, 360)
    least_rating: Annotated[float, Field(gt=0, lt=1)] = 0.2

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.distance_km[0] >= self.distance_km[1]:
            raise ValueError("distance_km is the nearest and then the farthest, as in [150, 300]")
        return self
