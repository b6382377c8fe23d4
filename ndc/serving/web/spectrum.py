"""A channel's spectrum in a window: of ground acceleration where its response is known."""

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ndc.metadata import Metadata
from ndc.serving.web.addresses import TimeWindow
from ndc.serving.web.charts import frequency_chart
from seismology.arrays.selection import sensors_for
from seismology.epochs import epoch_around, within
from seismology.numerics import Floats
from seismology.peterson import noise_models_db
from seismology.responses import Knowledge, Response
from seismology.spectra import SHORTEST_SEGMENT, counts_per_m_s2, power_spectrum
from station.metadata.geometry import Sensor
from station.samples import SampleBlock
from station.times import SECOND_NS

_POINTS = 400
# Above this the digitizer's own filter leaves little to divide by.
_USABLE_SHARE_OF_RATE = 0.4


def spectrum_view(
    runs: Sequence[SampleBlock], window: TimeWindow, metadata: Metadata | None
) -> dict[str, Any]:
    """Return the values for the template of the spectrum of some runs."""
    runs, lengths_ns = within(runs, window), Counter[Fraction]()
    for run in runs:
        lengths_ns[run.rate_hz] += run.end_ns - run.start_ns
    runs = [run for run in runs if run.rate_hz == lengths_ns.most_common(1)[0][0]]
    if (spectrum := power_spectrum(runs)) is None:
        return {"chart": None, "cause": f"it has no {SHORTEST_SEGMENT} samples in a row"}
    if not spectrum.density.any():
        return {"chart": None, "cause": "its samples do not vary"}
    frequencies_hz, density = spectrum.frequencies_hz, spectrum.density
    is_assumed_flat, models = False, {}
    why_counts: str | None = None
    match _calibration(runs, metadata):
        case str(why_counts):
            frequencies_hz, density = _thinned(frequencies_hz, density)
        case response, nm_per_count:
            kept = frequencies_hz <= _USABLE_SHARE_OF_RATE * float(runs[0].rate_hz)
            gains = counts_per_m_s2(response, nm_per_count, frequencies_hz[kept])
            frequencies_hz, density = _thinned(frequencies_hz[kept], density[kept] / gains**2)
            low_db, high_db = noise_models_db(frequencies_hz)
            models = {"model low": low_db, "model high": high_db}
            is_assumed_flat = response.knowledge is Knowledge.FLAT
    with np.errstate(divide="ignore"):
        levels_db = 10 * np.log10(density)
    return {
        "chart": frequency_chart(frequencies_hz, models | {"curve": levels_db}),
        "spectrum": spectrum,
        "used_percent": min(100, 100 * spectrum.used_s * SECOND_NS / window.length_ns),
        "why_counts": why_counts,
        "is_assumed_flat": is_assumed_flat,
    }


def _calibration(
    runs: Sequence[SampleBlock], metadata: Metadata | None
) -> tuple[Response, float] | str:
    """Return the one response and gain that hold for all the runs, or why there is none."""
    if metadata is None or not (found := sensors_for(metadata.sensors, runs)):
        return "no inventory lists this channel at this time"
    (sensor,), first_ns = found, runs[0].start_ns
    _, epoch_end_ns = epoch_around(metadata.sensors, [sensor.channel], first_ns)
    if epoch_end_ns < max(run.end_ns for run in runs):
        return "an epoch of the channel's metadata begins or ends in this window"
    listed = (each for each in metadata.sensors if each.is_active(first_ns))
    if not any(_is_as_listed(sensor, each) for each in listed):
        return "the inventory's response is for another sample rate"
    if not sensor.nm_per_count or (response := metadata.responses.of(sensor)) is None:
        return "the inventory gives no response to ground motion"
    if response.knowledge is Knowledge.ONE_FREQUENCY:
        return "the inventory gives the gain at one frequency only"
    return response, sensor.nm_per_count


def _is_as_listed(used: Sensor, listed: Sensor) -> bool:
    codes = [(each.channel.site, each.channel.channel) for each in (used, listed)]
    return codes[0] == codes[1] and math.isclose(used.rate_hz, listed.rate_hz, rel_tol=0.01)


def _thinned(frequencies_hz: Floats, density: Floats) -> tuple[Floats, Floats]:
    """Average the power over each stretch of frequency that the chart cannot tell apart."""
    edges_hz = np.geomspace(frequencies_hz[0], frequencies_hz[-1], _POINTS, endpoint=False)
    firsts = np.unique(np.searchsorted(frequencies_hz, edges_hz))
    counts = np.diff(firsts, append=len(density))
    frequencies_hz, density = (
        np.add.reduceat(v, firsts) / counts for v in (frequencies_hz, density)
    )
    return frequencies_hz, density
