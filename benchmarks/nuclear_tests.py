"""What `events` makes, with its defaults, of the nuclear tests on the Norwegian national network.

python -m benchmarks.nuclear_tests [NAME...]
"""

import csv
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

from obspy import UTCDateTime
from obspy.geodetics import gps2dist_azimuth

import arraystation
from benchmarks.measuring import reference_data
from seismology.events import Ellipse

# An event further off than this, in either, is another event however large its ellipse.
_SAME_KM, _SAME_S = 3000, 300


@dataclass(frozen=True)
class Outcome:
    name: str
    others: int
    """How many events the recording gave beside the test."""
    off_km: float | None = None
    is_inside: bool = False
    semi_major_km: float | None = None
    mb_difference: float | None = None
    stations: int = 0


def offset(event, latitude_deg: float, longitude_deg: float) -> tuple[float, bool]:
    """The distance in km from an event to a place, and whether its ellipse holds that."""
    metres, azimuth_deg, _ = gps2dist_azimuth(
        event.latitude, event.longitude, latitude_deg, longitude_deg
    )
    own = event.ellipse
    ellipse = Ellipse(own.semi_major_km, own.semi_minor_km, own.strike_deg)
    return metres / 1000, ellipse.holds(metres / 1000, azimuth_deg)


def outcome(folder: Path, truth: dict[str, str]) -> Outcome:
    name, place = truth["name"], (float(truth["latitude"]), float(truth["longitude"]))
    events = arraystation.find_events(folder / f"{name}.mseed", folder / f"{name}.xml")
    timely = [each for each in events if abs(each.time - UTCDateTime(truth["time"])) < _SAME_S]
    event = min(timely, key=lambda each: offset(each, *place)[0], default=None)
    if event is None or offset(event, *place)[0] > _SAME_KM:
        return Outcome(name, len(events))
    mb = next((each.value for each in event.magnitudes if each.type == "mb"), None)
    return Outcome(
        name,
        len(events) - 1,
        *offset(event, *place),
        event.ellipse.semi_major_km,
        mb - float(truth["mb"]) if mb is not None and truth["mb"] else None,
        len(event.stations),
    )


def outcomes(folder: Path, names: list[str] | None = None) -> list[Outcome]:
    with (folder / "origins.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if not names or row["name"] in names]
    return [outcome(folder, row) for row in rows]


def summary(found: list[Outcome]) -> str:
    """A test that was not formed counts as infinitely far off."""
    off_km = [float("inf") if each.off_km is None else each.off_km for each in found]
    sizes = [each.mb_difference for each in found if each.mb_difference is not None]
    return (
        f"{sum(each.off_km is not None for each in found)} of {len(found)} formed, "
        f"{sum(each.is_inside for each in found)} inside their ellipse, "
        f"a median {statistics.median(off_km):.0f} km off, "
        f"{sum(each.others for each in found)} other events; "
        f"mb within 0.3 of the USGS's for {sum(abs(each) <= 0.3 for each in sizes)} of {len(sizes)}"
    )


def main() -> None:
    found = outcomes(reference_data() / "arrays" / "nnsn_nuclear_tests", sys.argv[1:])
    for each in found:
        text = "not formed"
        if each.off_km is not None:
            text = (
                f"{each.stations:2} stations, {each.off_km:4.0f} km off, "
                f"{'inside' if each.is_inside else 'OUTSIDE'} {each.semi_major_km:.0f} km"
            )
        mb = "" if each.mb_difference is None else f", mb {each.mb_difference:+.2f}"
        print(f"{each.name}: {text}{mb}" + f", {each.others} other events" * (each.others > 0))
    print(summary(found))


if __name__ == "__main__":
    main()
