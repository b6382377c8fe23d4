"""Beam power around an arrival, from those of a station's channels that are sound."""

import math
from dataclasses import replace

import numpy as np

from seismology.arrays.array import FEWEST_SENSORS, LINE_WIDTH_PER_LENGTH
from seismology.arrays.beam_power import (
    FEWEST_NOISE_S,
    BeamPower,
    SiteTraces,
    beam_power,
    noise_lead_s,
    widest_reach_s_km,
)
from seismology.arrays.steering import radius_km, spread_km
from seismology.epochs import Span
from seismology.review.samples import CLIPPED, SampleCache
from seismology.review.stations import ReviewStation
from seismology.review.traces import FilteredChannel, filtered_channels, fit_to_sum
from seismology.waveforms.artefacts import filled_ns
from seismology.waveforms.passband import Passband
from station.errors import InputError
from station.runtime.logs import some_names
from station.samples import join
from station.times import SECOND_NS, seconds_to_ns

LONGEST_SPAN_S = 300

_REACH_S_KM, _INFRASOUND_REACH_S_KM = 0.4, 4.0
_NOISE_S, _SHORTEST_FILL_S = 20, 2
_LEAST_WINDOW_S, _WINDOW_CYCLES = 2.0, 4.0
_ALIASING_SIDE_LOBE, _LOUD_DB = 0.6, 12
# Beyond the horizontal moveout, for the sites' heights and the edge of the interpolating filter.
_SPARE_S = 1.5


def station_beam_power(
    station: ReviewStation,
    cache: SampleCache,
    span: Span,
    band: Passband,
    window_s: float | None = None,
    reach_s_km: float | None = None,
) -> BeamPower:
    """Compute a map of beam power for each second of a span. Raises InputError with the reason.

    The noise is that of the 20 s before the span, which should therefore begin before the arrival.
    """
    array, seconds = station.array, (span[1] - span[0]) // SECOND_NS + 1
    if why := array.why_no_direction:
        raise InputError(f"{station.name} cannot tell a direction: {why}")
    if not 2 <= seconds <= LONGEST_SPAN_S + 1:
        raise InputError(f"beam power needs a span of 1 to {LONGEST_SPAN_S} s")
    band_hz, cautions = _band_hz(station, band)
    if window_s is None:
        window_s = max(_LEAST_WINDOW_S, round(_WINDOW_CYCLES / (band_hz[1] - band_hz[0]), 1))
    if not (least_s := max(1, 2 / band_hz[1])) <= window_s <= LONGEST_SPAN_S:
        raise InputError(
            f"in this band the window must last from {least_s:.3g} to {LONGEST_SPAN_S} s"
        )
    offsets_km = station.offsets_km[: len(array.verticals)]
    usual_s_km = _INFRASOUND_REACH_S_KM if array.is_infrasound else _REACH_S_KM
    wanted_s_km = usual_s_km if reach_s_km is None else reach_s_km
    if not usual_s_km / 40 <= wanted_s_km <= 5 * usual_s_km:
        raise InputError(f"the grid must reach from {usual_s_km / 40:g} to {5 * usual_s_km:g} s/km")
    if (reach_s_km := min(wanted_s_km, widest_reach_s_km(offsets_km, band_hz))) < wanted_s_km:
        cautions.append(
            f"The array is so wide for this band that the grid ends at {reach_s_km:.2g} s/km."
        )
    margin_s = math.sqrt(2) * reach_s_km * radius_km(offsets_km) + window_s / 2 + _SPARE_S
    needed = span[0] - seconds_to_ns(margin_s), span[1] + seconds_to_ns(margin_s)
    before_s = _NOISE_S + noise_lead_s(window_s)
    wide = needed[0] - before_s * SECOND_NS, needed[1]
    channels = filtered_channels(station, cache, array.verticals, wide, Passband(*band_hz))

    rate_hz = float(array.rate_hz)
    starts_s = np.array([each.nearest_sample_s(before_s) for each in channels])
    lead, count = round(before_s * rate_hz), int((needed[1] - needed[0]) / SECOND_NS * rate_hz)
    times_s = starts_s[:, None] + np.arange(-lead, count) / rate_hz
    values = np.array([each.at(own) for each, own in zip(channels, times_s, strict=True)])
    for row, channel in enumerate(channels):
        for first_ns, stop_ns in (
            s for b in join(channel.marked.blocks) for s in filled_ns(b, _SHORTEST_FILL_S)
        ):
            own_ns = times_s[row] * SECOND_NS + wide[0]
            values[row, (own_ns >= first_ns) & (own_ns < stop_ns)] = np.nan
    is_used = np.nan_to_num(values[:, lead:].std(axis=1)) > 0
    is_used &= [fit_to_sum(station, each, needed) for each in channels]
    used_km = offsets_km[is_used]
    if len(used_km) < FEWEST_SENSORS or (
        spread_km(used_km)[0] < LINE_WIDTH_PER_LENGTH * spread_km(used_km)[1]
    ):
        raise InputError(
            f"{len(used_km)} sites of {station.name} have unbroken, well-timed data from "
            f"{margin_s:.0f} s before this span to as long after it, and beam power needs three "
            "that are not in a line"
        )
    skipped = int(np.flatnonzero(np.isnan(values[is_used]).any(axis=0)).max(initial=-1)) + 1
    if (noise_s := _NOISE_S - math.ceil(skipped / rate_hz)) < FEWEST_NOISE_S:
        noise_s = 0
        cautions.append("Data is missing before the span, so its quietest part stands for noise.")
    first_s = times_s[is_used, skipped] - before_s - margin_s
    traces = SiteTraces(values[is_used, skipped:], first_s, span[0], rate_hz, used_km, band_hz)
    found = beam_power(traces, seconds, noise_s, window_s, reach_s_km)
    return replace(found, cautions=cautions + _cautions(found, channels, is_used.tolist(), span))


def _band_hz(station: ReviewStation, band: Passband) -> tuple[tuple[float, float], list[str]]:
    """Return the part of a band that the station has, and a caution if that is not all of it."""
    top_hz = 0.45 * float(station.array.rate_hz)
    if not band.low_hz or not 0 < band.low_hz < (band.high_hz or math.inf):
        raise InputError("beam power needs a band with a lower corner, below its upper one")
    if band.low_hz >= 0.9 * top_hz:
        raise InputError(f"{station.name} has nothing above {top_hz:g} Hz; lower the band")
    is_cut = (band.high_hz or 0) > top_hz
    cautions = [f"The band ends at {top_hz:g} Hz, just below the Nyquist frequency."] * is_cut
    return (band.low_hz, min(band.high_hz or math.inf, top_hz)), cautions


def _cautions(
    found: BeamPower, channels: list[FilteredChannel], is_used: list[bool], span: Span
) -> list[str]:
    used = [each for each, is_in in zip(channels, is_used, strict=True) if is_in]
    left_out = [c.sensor.channel.site for c, own in zip(channels, is_used, strict=True) if not own]
    clipped = [each.sensor.channel.site for each in used if each.marked.has([CLIPPED], span)]
    texts = {
        f"The array aliases in this band: a side lobe has {found.side_lobe:.0%} of a wave's "
        "power. A lower or wider band has less.": found.side_lobe >= _ALIASING_SIDE_LOBE,
        "Three sites fit some plane wave whatever they record.": found.sites == FEWEST_SENSORS,
        "No second stands above the noise.": found.strongest is None,
        "Some seconds are loud, but fit no wave on the grid. One may be slower.": (
            found.strongest is None and max(each.power_db for each in found.peaks) > _LOUD_DB
        ),
        f"Clipped: {some_names(clipped)}.": bool(clipped),
        f"Left out as broken or faulty: {some_names(left_out)}.": bool(left_out),
    }
    return [text for text, holds in texts.items() if holds]
