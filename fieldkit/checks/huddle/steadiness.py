"""Whether a channel keeps its gain, delay and direction against another sensor through a test."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fieldkit.checks.huddle.fitting import AxisFit, fit_axis
from fieldkit.checks.huddle.lags import rough_lag_s
from fieldkit.checks.huddle.windows import HuddleWindows
from fieldkit.checks.unsteady import Span
from seismology.sensors.survey import Motion
from seismology.sensors.traces import Trace

# Many pairs of parts are compared, and each part's interval rests on few windows.
_WIDENING = 2.0
_COHERENT = 0.95
_REVERSED_DEG = 145
_SHAKEN_POWER, _SURE_GAIN = 10, 0.01


@dataclass(frozen=True, slots=True)
class PartChange:
    """How a channel differs from its usual self, and when."""

    words: str
    spans_ns: list[Span]


class PartFits:
    """One channel fitted to another sensor in each part of the time."""

    def __init__(
        self,
        parts: Sequence[HuddleWindows],
        own: Trace,
        frame: Sequence[Motion],
        lag_s: float,
        rate_hz: float,
    ) -> None:
        """`lag_s` is the lag over the whole time."""
        self._fits: dict[Span, AxisFit] = {}
        lost_ns = []
        motions: list[Motion | Trace] = [own, *frame]
        for part, is_shaken in zip(parts, _shaken(parts, own, frame), strict=True):
            fit = fit_axis(part, own, frame, lag_s, rate_hz)
            # The part's own lag must fit better: in a few minutes, half a period fits nearly alike.
            if fit is None or _coherence(fit) < _COHERENT or fit.phase_misfit_rad > 0.05:
                own_s = rough_lag_s(part, own, frame, lag_s)
                rival = fit_axis(part, own, frame, own_s, rate_hz)
                if rival and _coherence(rival) > _COHERENT and not rival.phase_misfit_rad > 0.05:
                    fit = rival
            if is_shaken and not (fit and fit.log_gain.uncertainty < _SURE_GAIN):
                continue  # A jolt tilts each sensor in its own way.
            if fit and fit.has_sign:
                self._fits[part.span_ns] = fit
            elif not fit and all(np.isfinite(part.of(each)[:, 0]).all() for each in motions):
                lost_ns.append(part.span_ns)
        is_clear = self._fits and np.median([*map(_coherence, self._fits.values())]) > _COHERENT
        self.lost_ns = lost_ns if is_clear else []
        """The parts in which the two share nothing, although they usually move as one."""

    def change(self, gain_percent: float, delay_ms: float, angle_deg: float) -> PartChange | None:
        """Return how the parts surely differ by more than a limit, if they do."""
        if found := self._odd(_delay_ms, delay_ms):
            side = "later" if found[0] > 0 else "earlier"
            return PartChange(f"is up to {abs(found[0]):.1f} ms {side}", found[1])
        if found := self._odd(_angle_deg, angle_deg):
            words = f"points up to {found[0]:.0f}° elsewhere"
            return PartChange("is reversed" if found[0] > _REVERSED_DEG else words, found[1])
        if found := self._odd(_log_gain, math.log1p(gain_percent / 100)):
            return PartChange(f"reads {math.exp(found[0]):.3g} times as large", found[1])
        return None

    def _odd(
        self, apart: Callable[[AxisFit, AxisFit], tuple[float, float]], limit: float
    ) -> tuple[float, list[Span]] | None:
        """Return the greatest difference from the usual part, and the parts that differ."""

        def differing(base: AxisFit) -> dict[Span, float]:
            found = {span_ns: apart(fit, base) for span_ns, fit in self._fits.items()}
            return {s: v for s, (v, error) in found.items() if abs(v) - _WIDENING * error > limit}

        fits = list(self._fits.values())
        usual_first = sorted(fits, key=lambda base: sum(abs(apart(f, base)[0]) for f in fits))
        # In a slow drift, only the ends are far enough apart.
        odd = next(filter(None, map(differing, usual_first)), None)
        return (max(odd.values(), key=abs), list(odd)) if odd else None


def _shaken(parts: Sequence[HuddleWindows], own: Trace, frame: Sequence[Motion]) -> list[bool]:
    """Tell of each part whether both sensors are far louder in it than in the quieter ones."""
    sides: list[Sequence[Motion | Trace]] = [[own], frame]
    powers = np.array(
        [[sum(np.nansum(abs(p.of(m)) ** 2) for m in side) for side in sides] for p in parts]
    )
    usual = np.quantile(powers, 0.3, axis=0) if parts else np.zeros(2)
    return [bool(usual.all() and (each > _SHAKEN_POWER * usual).all()) for each in powers]


def _coherence(fit: AxisFit) -> float:
    return float(np.median(fit.bands.coherences))


def _delay_ms(fit: AxisFit, base: AxisFit) -> tuple[float, float]:
    a, b = fit.delay_s, base.delay_s
    # Unlike responses give another delay when other bands are coherent.
    doubt_s = max(e.phase_misfit_rad / (math.tau * e.bands.frequencies_hz[-1]) for e in (fit, base))
    return 1000 * (a.value - b.value), 1000 * (math.hypot(a.uncertainty, b.uncertainty) + doubt_s)


def _angle_deg(fit: AxisFit, base: AxisFit) -> tuple[float, float]:
    error = math.hypot(*fit.axis_errors, *base.axis_errors)
    return math.degrees(math.acos(np.clip(fit.axis @ base.axis, -1, 1))), math.degrees(error)


def _log_gain(fit: AxisFit, base: AxisFit) -> tuple[float, float]:
    a, b = fit.log_gain, base.log_gain
    # Unlike responses give another mean gain when other bands are coherent.
    error = math.hypot(a.uncertainty, b.uncertainty) + max(fit.gain_misfit, base.gain_misfit)
    return a.value - b.value, error
