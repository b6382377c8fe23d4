"""The best bands for each range of distance, and the channels that do a beam harm."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seismology.beams.recipe import Band
from seismology.beams.recipe_generation import usual_threshold
from seismology.numerics import Floats
from seismology.tuning.estimates import SampleMean
from seismology.tuning.signals import MeasuredSignal

FEWEST_EVENTS = 5
DISTANCE_EDGES_DEG = (0.0, 2.0, 20.0, 100.0, 180.0)
STRONG_SNR = 200.0
"""A stronger P is that of a large event, whose spectrum is not like that of a marginal one."""

# A channel with under half of the others' SNR adds more noise to the detector's beam than signal.
_HARMFUL_AMPLITUDE = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class BandChoice:
    """What the events of one range of distances show. The beam's figures are for `band`."""

    band: Band
    """The band with the best SNR."""
    as_good: list[Band]
    """The others that are within two standard errors of it."""
    detection_band: Band
    """The band whose SNR is furthest above its threshold, which is lower in a wide band."""
    relative_snrs_db: list[SampleMean]
    """For each trial band, the SNR against that of the event's own best band."""
    snr_db: SampleMean
    suppression_db: SampleMean
    gain_db: SampleMean
    loss_db: SampleMean
    ak135_loss_db: SampleMean
    band_loss_db: SampleMean | None
    """None if too few of the events have a known gain."""


@dataclass(frozen=True, slots=True, eq=False)
class DistanceRange:
    """A range of distances, the events that count for it, and their bands if they are enough."""

    distance_deg: tuple[float, float]
    signals: list[MeasuredSignal]
    choice: BandChoice | None

    @property
    def covered_deg(self) -> tuple[float, float]:
        """The distances that its events speak for. From farther away, P has lower frequencies."""
        farthest_deg = np.quantile([each.arrival.distance_deg for each in self.signals], 0.8)
        return self.distance_deg[0], min(self.distance_deg[1], round(1.2 * float(farthest_deg), 1))

    @property
    def is_from_one_side(self) -> bool:
        """Whether all its events lie within some 45° of one direction."""
        turns = np.exp(1j * np.radians([each.arrival.backazimuth_deg for each in self.signals]))
        return bool(abs(turns.mean()) > 0.9)

    @property
    def name(self) -> str:
        """The range as people write it."""
        return f"{self.distance_deg[0]:g}-{self.distance_deg[1]:g}°"


def distance_range(
    distance_deg: tuple[float, float], signals: Sequence[MeasuredSignal], bands: Sequence[Band]
) -> DistanceRange:
    """Choose the bands of one range. Strong events count only as far as others are lacking."""
    near_deg, far_deg = distance_deg
    own = [each for each in signals if near_deg <= each.arrival.distance_deg < far_deg]
    own.sort(key=lambda each: float(each.snrs.max()))
    own = own[: max(FEWEST_EVENTS, sum(each.snrs.max() <= STRONG_SNR for each in own))]
    choice = _choose(own, bands) if len(own) >= FEWEST_EVENTS else None
    return DistanceRange(distance_deg, own, choice)


def relative_snrs_db(signals: Sequence[MeasuredSignal]) -> Floats:
    """Return the SNR by event and band, against that of the event's best band."""
    snrs_db = 20 * np.log10([each.snrs for each in signals])
    return np.asarray(snrs_db - snrs_db.max(axis=1, keepdims=True))


def _choose(signals: Sequence[MeasuredSignal], bands: Sequence[Band]) -> BandChoice:
    relative_db = relative_snrs_db(signals)
    means_db = relative_db.mean(axis=0)
    best = int(means_db.argmax())
    margins_db = means_db - 20 * np.log10([usual_threshold(band) for band in bands])
    behind = [SampleMean.of(relative_db[:, best] - column) for column in relative_db.T]
    as_good = [b for b, by in zip(bands, behind, strict=True) if by.mean < 2 * (by.error or 0)]
    suppressions_db = np.array([each.suppressions_db[best] for each in signals])
    losses_db = np.array([each.losses_db[best] for each in signals])
    band_losses_db = [loss for each in signals if np.isfinite(loss := each.band_losses_db[best])]
    return BandChoice(
        bands[best],
        as_good,
        bands[int(margins_db.argmax())],
        [SampleMean.of(column) for column in relative_db.T],
        SampleMean.of(20 * np.log10([each.snrs[best] for each in signals])),
        SampleMean.of(suppressions_db),
        SampleMean.of(suppressions_db - losses_db),
        SampleMean.of(losses_db),
        SampleMean.of([each.ak135_losses_db[best] for each in signals]),
        SampleMean.of(band_losses_db) if len(band_losses_db) >= FEWEST_EVENTS else None,
    )


def harmful_channels(signals: Sequence[MeasuredSignal]) -> dict[str, SampleMean]:
    """Return the channels that a beam is surely better without, with their SNR over the mean's.

    Such a channel is noisy, reversed or mistimed.
    """
    amplitudes = defaultdict(list)
    for signal in signals:
        if signal.weighted:
            for channel, amplitude in zip(signal.channels, signal.weighted.amplitudes, strict=True):
                amplitudes[channel].append(amplitude)
    means = {c: SampleMean.of(own) for c, own in amplitudes.items() if len(own) >= FEWEST_EVENTS}
    return {c: m for c, m in means.items() if m.mean + 2 * (m.error or 0) < _HARMFUL_AMPLITUDE}
