"""Days of SPITS's noise at a low rate, with changes planted in its sensors."""

from dataclasses import replace
from fractions import Fraction

from sim.long_archive import LongArchive, PlantedChange
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from station.times import DAY_NS, HOUR_NS, LATEST_NS, MINUTE_NS, parse_time_ns

MARCH_NS = parse_time_ns("2026-03-01T00:00:00Z")
FOUR = "SPA0", "SPB1", "SPB2", "SPB3"


def at(day, hour=0.0):
    """A time in March 2026."""
    return MARCH_NS + (day - 1) * DAY_NS + round(hour * HOUR_NS)


def sensors_of(sites=None, components="ZNE"):
    return [
        replace(each, rate_hz=Fraction(5), start_ns=None)
        for each in spits_sensors()
        if (sites is None or each.channel.site in sites) and each.channel.channel[-1] in components
    ]


def plant(kind, where, start_ns, size=0.0, end_ns=LATEST_NS, growing_days=0):
    """`where` is a site, and after a space any of its components."""
    site, _, components = where.partition(" ")
    return PlantedChange(
        kind, site, start_ns, size, components or "ZNE", end_ns, round(growing_days * DAY_NS)
    )


def hours(start_ns, end_ns, every_h=1):
    """The first five minutes of some hours, which are quicker to write than all."""
    return [(each, each + 5 * MINUTE_NS) for each in range(start_ns, end_ns, every_h * HOUR_NS)]


def write_watched_ndc(folder, *planted, start_ns=MARCH_NS, more="", first=""):
    """Return an NDC's file, and the source that can fill its archive."""
    write_sensors(sensors := sensors_of(FOUR), folder / "stations.xml")
    (folder / "trust").mkdir(exist_ok=True)
    station = '[[station]]\nname = "SPITS"\nnetwork = "NO"\ninventory = "stations.xml"\n'
    (folder / "ndc.toml").write_text(first + station + more)
    return folder / "ndc.toml", LongArchive(sensors, start_ns, 200, 5, planted)
