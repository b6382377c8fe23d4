"""Every sensor of a huddle, measured against every other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from fieldkit.checks.huddle.fitting import HIGHEST_HZ, AxisFit, Measured, fit_axis
from fieldkit.checks.huddle.lags import rough_lag_s
from fieldkit.checks.huddle.steadiness import PartFits
from fieldkit.checks.huddle.windows import HuddleWindows
from seismology.numerics import Complexes, Floats
from seismology.sensors.survey import Instrument, Motion
from seismology.sensors.traces import Trace
from seismology.sensors.unlisted import has_axis

Axis = Motion | Trace
"""A channel, or the north, east or up that is computed from oblique channels."""

_UP = 2


@dataclass(frozen=True, slots=True)
class AxisComparison:
    """One axis against one other sensor."""

    other: Instrument
    fit: AxisFit

    @property
    def frame(self) -> dict[int, Motion]:
        """The other sensor's motions that the fit uses."""
        return frame_of(self.other)

    @property
    def direction(self) -> Floats:
        """The axis's north, east and up parts, if the other sensor is as listed."""
        return self._in_space(self.fit.axis)

    @property
    def azimuth_deg(self) -> Measured | None:
        """The axis's azimuth; None if it is upright, or the other's horizontals are unknown."""
        (north, east, _), errors = self.direction, self._in_space(self.fit.axis_errors)
        if (level := math.hypot(north, east)) < 0.5 or not all(map(has_axis, self.other.traces)):
            return None
        error = math.hypot(east * errors[0], north * errors[1]) / level**2
        return Measured(math.degrees(math.atan2(east, north)) % 360, math.degrees(error))

    @property
    def dip_deg(self) -> Measured | None:
        """The axis's dip; None unless the other sensor has three components."""
        if len(self.frame) < 3:
            return None
        up, errors = self.direction[_UP], self.fit.axis_errors
        error = math.hypot(*errors[:_UP]) if abs(up) > 0.9 else errors[_UP] / math.sqrt(1 - up**2)
        return Measured(-math.degrees(math.asin(np.clip(up, -1, 1))), math.degrees(error))

    def spectra(self, windows: HuddleWindows) -> Complexes:
        """Return the other sensor's motion along the axis, at the axis's own times."""
        parts = (
            share * windows.read(motion, -self.fit.delay_s.value)
            for share, motion in zip(self.fit.axis, self.frame.values(), strict=True)
        )
        return np.asarray(sum(parts))

    def _in_space(self, shares: Floats) -> Floats:
        whole = np.zeros(3)
        whole[list(self.frame)] = shares
        return whole


def frame_of(instrument: Instrument) -> dict[int, Motion]:
    """Return a sensor's usable motions, by 0 for north, 1 for east and 2 for up."""
    frame = dict(enumerate(instrument.level or ())) if instrument.has_level else {}
    return frame | ({_UP: instrument.up} if instrument.up and instrument.has_up else {})


def axes_of(instrument: Instrument) -> list[Axis]:
    """Return a sensor's usable channels, and the motions computed from them if they are oblique."""
    computed = frame_of(instrument).values() if instrument.is_oblique else ()
    return [*(trace for trace in instrument.traces if trace.is_usable), *computed]


def compare_all(instruments: Sequence[Instrument]) -> dict[Axis, list[AxisComparison]]:
    """Compare each axis with each other sensor that shares its ground motion."""
    found: dict[Axis, list[AxisComparison]] = {a: [] for each in instruments for a in axes_of(each)}
    if not (traces := [t for each in instruments for t in each.traces if t.is_usable]):
        return found
    long_windows = HuddleWindows(traces, 100, HIGHEST_HZ, 8)
    windows = HuddleWindows(traces, 100, HIGHEST_HZ, 40)

    def compare(
        own: Instrument, axis: Axis, other: Instrument, lag_s: float, third: Complexes | None
    ) -> AxisComparison | None:
        rate_hz = min(trace.rate_hz for trace in [*own.traces, *other.traces])
        fit = fit_axis(windows, axis, list(frame_of(other).values()), lag_s, rate_hz, third)
        return AxisComparison(other, fit) if fit else None

    for own, other in permutations(instruments, 2):
        for axis in (each for each in axes_of(own) if _is_spanned(own, each, other)):
            lag_s = rough_lag_s(long_windows, axis, list(frame_of(other).values()))
            if comparison := compare(own, axis, other, lag_s, None):
                found[axis].append(comparison)
    for own in instruments:
        for axis in (each for each in axes_of(own) if len(found[each]) > 1):
            best, second = best_first(found[axis])[:2]
            thirds = best.spectra(windows), second.spectra(windows)
            found[axis] = [
                compare(own, axis, each.other, each.fit.delay_s.value, thirds[each is best]) or each
                for each in found[axis]
            ]
    return found


def compare_parts(
    instruments: Sequence[Instrument],
    wholes: dict[Axis, list[AxisComparison]],
    reference: Instrument | None,
) -> dict[Trace, dict[Instrument, PartFits]]:
    """Compare each channel with the reference, or else each other sensor, part by part."""
    found: dict[Trace, dict[Instrument, PartFits]] = {}
    if not (traces := [t for each in instruments for t in each.traces if t.is_usable]):
        return found
    parts = HuddleWindows(traces, 50, HIGHEST_HZ, 120).parts()
    for own, other in permutations(instruments, 2):
        rate_hz = min(trace.rate_hz for trace in [*own.traces, *other.traces])
        for trace in own.traces if reference in (None, other) else ():
            if trace.is_usable and _is_spanned(own, trace, other):
                lag_s = next((c.fit.delay_s.value for c in wholes[trace] if c.other is other), 0.0)
                fits = PartFits(parts, trace, list(frame_of(other).values()), lag_s, rate_hz)
                found.setdefault(trace, {})[other] = fits
    return found


def best_first(comparisons: Sequence[AxisComparison]) -> list[AxisComparison]:
    """Sort comparisons by how much ground motion they share, the most first."""
    return sorted(comparisons, key=lambda c: float(np.log(1 - c.fit.bands.coherences + 1e-9).sum()))


def _is_spanned(own: Instrument, axis: Axis, other: Instrument) -> bool:
    """Tell whether another sensor records motion along an axis, as that is listed."""
    frame = frame_of(other)
    if len(frame) == 3:
        return True
    if isinstance(axis, Trace):
        is_up, is_level = axis.sensor.is_vertical, abs(axis.sensor.dip_deg) < 10
    else:
        is_up, is_level = axis is own.up, axis is not own.up
    return is_up if _UP in frame else is_level and bool(frame)
