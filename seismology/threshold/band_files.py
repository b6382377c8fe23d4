"""Reading one station's bands from the settings that `tune` writes, or from an NDC's own."""

from pathlib import Path

from pydantic import ConfigDict

from seismology.threshold.settings import ThresholdBand, ThresholdBands
from station.errors import InputError
from station.runtime.settings import Settings, load_settings


class _TunedStation(Settings):
    model_config = ConfigDict(extra="ignore")

    name: str = ""
    threshold_band: ThresholdBands = []


class _TunedFile(Settings):
    model_config = ConfigDict(extra="ignore")

    station: list[_TunedStation] | _TunedStation = []


def read_bands(path: Path, name: str, is_meant: bool) -> list[ThresholdBand]:
    """Read the bands of the station with a name. Raises InputError.

    If the user has said that the file `is_meant` for it, its only station may have any name.
    """
    given = load_settings(path, _TunedFile).station
    stations = given if isinstance(given, list) else [given]
    if len(stations) > 1:
        stations = [each for each in stations if each.name.upper() == name.upper()]
    elif stations and not is_meant and stations[0].name.upper() not in ("", name.upper()):
        other = stations[0].name
        raise InputError(f"{path}: is for {other}; if that is {name}, give --bands {name}={path}")
    if not (stations and stations[0].threshold_band):
        raise InputError(f"{path}: has no table [[station.threshold_band]] for {name}")
    return stations[0].threshold_band
