"""A tuning as JSON, as a station's table for the NDC, and as the cautions that go with it."""

import math
from collections.abc import Iterator
from dataclasses import asdict, astuple
from typing import Any

from seismology.beams.recipe import Band
from seismology.beams.weighted import BeamGain
from seismology.numerics import Floats
from seismology.threshold.paths import FARTHEST_DEG
from seismology.tuning.band_loss import safe_band_loss_db
from seismology.tuning.noise_spectrum import NoiseSpectrum
from seismology.tuning.ranges import FEWEST_EVENTS, STRONG_SNR, DistanceRange
from seismology.tuning.signals import MeasuredSignal
from seismology.tuning.station import LEAST_NOISE_S, StationTuning
from station.formats.toml_text import Table, key_lines
from station.times import iso

_DAY_S = 86_400
# The tail of the scores is inferred, which by itself can put the rate out by about this factor.
_INFERENCE_ERROR = 2.0
_NOTABLE_RISE, _NOTABLE_EXCESS = 1.25, 3.0


def band_text(band: Band) -> str:
    """Write a band as people do."""
    return f"{band.low_hz:g}-{band.high_hz:g} Hz"


def rate_error_factor(tuning: StationTuning) -> float | None:
    """Return the standard error of the recipe's rate of false alarms, as a factor."""
    if tuning.thresholds is None:
        return None
    errors = math.log(tuning.thresholds.rate_error_factor), math.log(_INFERENCE_ERROR)
    return round(math.exp(math.hypot(*errors)), 1)


def threshold_bands(tuning: StationTuning) -> list[Table]:
    """Return the tables `threshold_band`, one for each range that has enough events."""
    return [
        {
            "distance_deg": [float(edge) for edge in each.covered_deg],
            "band_hz": list(astuple(each.choice.band)),
            "signal_loss_db": round(each.choice.ak135_loss_db.mean, 1) + 0.0,
        }
        | (
            {"band_loss_db": round(safe_band_loss_db(loss), 1)}
            if (loss := each.choice.band_loss_db)
            else {}
        )
        for each in tuning.ranges
        if each.choice and each.distance_deg[0] < FARTHEST_DEG
    ]


def station_toml(tuning: StationTuning, keys: Table) -> str:
    """Write a `[[station]]` table with some keys, and the bands for threshold monitoring."""
    tables = [f"[[station]]\n{key_lines(keys)}\n"]
    tables += (f"[[station.threshold_band]]\n{key_lines(t)}\n" for t in threshold_bands(tuning))
    return "\n".join(tables)


def tuning_cautions(tuning: StationTuning) -> Iterator[str]:
    """Yield what the data could not give, and what is in doubt."""
    for each in tuning.ranges:
        strong = sum(signal.snrs.max() > STRONG_SNR for signal in each.signals)
        if each.choice is None:
            count = f"{len(each.signals)} of the {FEWEST_EVENTS} usable events that are needed"
            yield f"{each.name} has {count}, so it keeps the default bands"
            continue
        if each.is_from_one_side:
            yield (
                f"The events of {each.name} all come from one side. Other paths may carry less of "
                "its band, so keep its threshold_band only for sites on that side"
            )
        if strong:
            yield (
                f"{each.name} rests on {strong} events with an SNR above {STRONG_SNR:g}, for want "
                "of weaker ones; small events may be best in a higher band"
            )
    if tuning.spectrum and not tuning.spectrum.is_ground_motion:
        yield "The noise spectrum is in counts, since not every vertical has a known response"
    noise = tuning.noise
    if tuning.thresholds is None or tuning.counted is None:
        yield (
            f"No recipe is made: thresholds need {LEAST_NOISE_S // 60} minutes of noise without "
            f"signals or gaps, and the data has {noise.quiet_s / 60:.1f}"
        )
        return
    if noise.quiet_s < _DAY_S / 4:
        yield (
            f"The thresholds rest on {noise.quiet_s / 3600:.1f} h of noise, and will not suit "
            "another time of day or other weather; give more data, or let them float"
        )
    if noise.signal_s > noise.quiet_s:
        yield "Over half of the data was taken for signals, and so is not counted as noise"
    factors = tuning.thresholds.factors
    raised = {key[1] for key, factor in factors.items() if factor > _NOTABLE_RISE}
    if raised:
        yield (
            f"The noise forces thresholds up to {max(factors.values()):.1f} times the default's, "
            f"at {', '.join(map(band_text, sorted(raised)))}"
        )
    expected = tuning.options.false_alarms_per_day * noise.quiet_s / _DAY_S
    if tuning.counted.tuned > _NOTABLE_EXCESS * expected + 2 * math.sqrt(expected) + 1:
        yield (
            f"The recipe makes {tuning.counted.tuned} detections in the sampled noise, where "
            f"{expected:.1f} false ones are expected. The rest are weak real events, or bursts of "
            "noise that no threshold tells from them"
        )


def tuning_json(tuning: StationTuning) -> dict[str, Any]:
    """Return everything but the recipe's beams as a JSON object."""
    used = {signal.arrival.event for each in tuning.ranges for signal in each.signals}
    return {
        "array": tuning.array.name,
        "bands_hz": [astuple(band) for band in tuning.bands],
        "noise": tuning.spectrum and _noise(tuning.spectrum),
        "ranges": [_range(each) for each in tuning.ranges],
        "events": [
            signal_json(each, tuning.bands) | {"used": each.arrival.event in used}
            for each in tuning.events.signals
        ],
        "events_left_out": tuning.events.left_out,
        "harmful_channels": {name: asdict(each) for name, each in tuning.harmful.items()},
        "thresholds": _thresholds(tuning),
        "threshold_bands": threshold_bands(tuning),
    }


def signal_json(signal: MeasuredSignal, bands: list[Band]) -> dict[str, Any]:
    """Return one event's figures, in its own best band, as a JSON object."""
    best, weighted = int(signal.snrs.argmax()), signal.weighted
    return {
        "id": signal.arrival.event,
        "onset": iso(signal.onset_ns),
        "distance_deg": round(signal.arrival.distance_deg, 2),
        "backazimuth_deg": round(signal.arrival.backazimuth_deg, 1),
        "band_hz": astuple(bands[best]),
        "snr": round(float(signal.snrs[best]), 1),
        "snr_by_band": _rounded(signal.snrs),
        "suppression_db": round(float(signal.suppressions_db[best]), 1),
        "gain_db": round(float(signal.suppressions_db[best] - signal.losses_db[best]), 1),
        "signal_loss_db": round(float(signal.losses_db[best]), 1),
        "ak135_signal_loss_db": round(float(signal.ak135_losses_db[best]), 1),
        "outliers": signal.outliers,
        "weighted_beam": weighted
        and {
            "weights": dict(zip(signal.channels, _rounded(weighted.weights, 2), strict=True)),
            "weight_errors": dict(
                zip(signal.channels, _rounded(weighted.weight_errors, 2), strict=True)
            ),
            "gain_over_plain": _gain(weighted.over_plain),
            "gain_over_detector": _gain(weighted.over_scaled),
        },
    }


def _rounded(values: Floats, digits: int = 1) -> list[float]:
    return [round(float(each), digits) for each in values]


def _gain(gain: BeamGain | None) -> dict[str, float] | None:
    return None if gain is None else {k: round(v, 2) for k, v in gain._asdict().items()}


def _noise(spectrum: NoiseSpectrum) -> dict[str, Any]:
    high_db = spectrum.high_suppression_db
    return {
        "unit": "(m/s^2)^2/Hz" if spectrum.is_ground_motion else "counts^2/Hz",
        "count": spectrum.piece_count,
        "peaks": [asdict(each) for each in spectrum.peaks],
        "outliers": spectrum.outliers,
        "suppression_above_2_hz_db": high_db and asdict(high_db),
        "independent_noise_db": round(spectrum.independent_db, 1),
        "frequencies_hz": _rounded(spectrum.frequencies_hz, 3),
        "mean_db": _rounded(spectrum.mean_db),
        "scatter_db": None if spectrum.scatter_db is None else _rounded(spectrum.scatter_db),
        "suppression_db": _rounded(spectrum.suppression_db),
    }


def _range(each: DistanceRange) -> dict[str, Any]:
    choice = each.choice
    return {
        "distance_deg": each.distance_deg,
        "count": len(each.signals),
        "band_hz": choice and astuple(choice.band),
        "bands_as_good_hz": choice and [astuple(band) for band in choice.as_good],
        "detection_band_hz": choice and astuple(choice.detection_band),
        "relative_snr_db": choice and [asdict(mean) for mean in choice.relative_snrs_db],
        "snr_db": choice and asdict(choice.snr_db),
        "suppression_db": choice and asdict(choice.suppression_db),
        "gain_db": choice and asdict(choice.gain_db),
        "signal_loss_db": choice and asdict(choice.loss_db),
        "ak135_signal_loss_db": choice and asdict(choice.ak135_loss_db),
        "band_loss_db": choice and choice.band_loss_db and asdict(choice.band_loss_db),
    }


def _thresholds(tuning: StationTuning) -> dict[str, Any] | None:
    if tuning.thresholds is None or tuning.counted is None:
        return None
    factors = tuning.thresholds.factors.values()
    return {
        "false_alarms_per_day": tuning.options.false_alarms_per_day,
        "rate_error_factor": rate_error_factor(tuning),
        "noise_hours": round(tuning.noise.quiet_s / 3600, 2),
        "beam_count": len(tuning.thresholds.recipe.beams),
        "over_default": [round(min(factors), 2), round(max(factors), 2)],
        "detections_in_noise": asdict(tuning.counted),
    }
