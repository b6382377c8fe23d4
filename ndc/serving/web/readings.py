"""A site's health readings over days or weeks, from the slow channels in the archive."""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from ndc.archive.reading import Wanted
from ndc.serving.web.addresses import TimeWindow
from ndc.serving.web.charts import Chart, Curve, time_chart
from ndc.serving.web.traces import gaps_in
from ndc.sources import Sources
from station.channels import ChannelId
from station.health import SLOW_CHANNELS, HealthReading

# Each reading's words, and the least range of its axis, so that a steady one looks steady.
_READINGS = {
    HealthReading.SUPPLY_V: ("Supply, V", 0.5),
    HealthReading.BATTERY_V: ("Battery, V", 0.5),
    HealthReading.GENERATOR: ("Generator: 1 is running", 1),
    HealthReading.TEMPERATURE_C: ("Temperature, °C", 1),
    HealthReading.MASS_Z_PERCENT: ("Mass Z, % of full scale", 5),
    HealthReading.MASS_N_PERCENT: ("Mass N, % of full scale", 5),
    HealthReading.MASS_E_PERCENT: ("Mass E, % of full scale", 5),
    HealthReading.GPS_LOCK: ("GPS: 1 is locked", 1),
    HealthReading.CLOCK_OFFSET_US: ("Clock offset, µs", 10),
    HealthReading.LINE_ERRORS: ("Line errors in 16 minutes", 5),
}
# A channel of the same code with another location or rate is not ours, and has another scale.
_OUR_LOCATIONS, _OUR_RATE_HZ = re.compile(r"(H\d)?"), Fraction(1, 10)


class DrawnReading(NamedTuple):
    """One reading's chart, in the unit that its title names."""

    title: str
    channel: ChannelId
    chart: Chart


def draw_readings(sources: Sources, beside: ChannelId, span: TimeWindow) -> Iterator[DrawnReading]:
    """Draw each reading that the site of a channel has sent during a span."""
    site = beside.network.__eq__, beside.site.__eq__, _OUR_LOCATIONS.fullmatch
    for reading, (title, least_range) in _READINGS.items():
        code, counts_per_unit = SLOW_CHANNELS[reading]
        for holding in sources.find([Wanted(*site, code.__eq__, *span)]):
            if runs := [run for run in holding.runs() if run.rate_hz == _OUR_RATE_HZ]:
                curves = [Curve.of(run, run.samples / counts_per_unit) for run in runs]
                chart = time_chart(curves, span, {"missing": gaps_in(runs, span)}, least_range)
                yield DrawnReading(title, holding.channel, chart)
