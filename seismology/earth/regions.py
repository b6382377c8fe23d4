"""The names of the Flinn-Engdahl regions, quickly enough to search a large bulletin by them."""

from bisect import bisect
from functools import cache


def region_name(latitude_deg: float, longitude_deg: float) -> str:
    """Return the name of the region that a place lies in."""
    if not -180 < longitude_deg <= 180:
        longitude_deg = 180 - (180 - longitude_deg) % 360
    starts_deg, names = _bands()[(latitude_deg < 0) * 2 + (longitude_deg < 0)][
        int(abs(latitude_deg))
    ]
    return names[bisect(starts_deg, abs(longitude_deg)) - 1]


@cache
def _bands() -> list[list[tuple[list[int], list[str]]]]:
    """Return, by quadrant and whole degree of latitude, where each region begins and its name."""
    from obspy.geodetics import FlinnEngdahl  # ObsPy is slow to load.

    table = FlinnEngdahl()
    names = [name.title() for name in table.names]
    return [
        [
            (
                table.lons[quadrant][first : first + count],
                [names[number - 1] for number in table.fenums[quadrant][first : first + count]],
            )
            for first, count in zip(
                table.lat_begins[quadrant], map(int, table.lons_per_lat[quadrant]), strict=True
            )
        ]
        for quadrant in ("ne", "nw", "se", "sw")
    ]
