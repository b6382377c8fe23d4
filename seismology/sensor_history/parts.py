"""Each sensor's own part of a figure, and the least change in it that can be believed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats
from seismology.sensor_history.consensus import Consensus, Marks
from seismology.sensor_history.levels import Plateau, find_plateaus
from seismology.sensor_history.ramps import Ramp, find_ramps
from station.times import DAY_NS

LEAST_LOOKS = 6
AGREEING_SHARE = 0.6
"""Two values agree if they are within this share of the least step."""
WIDEST_DEG = 90
# The least step that is believed, in standard deviations of one look and of one day.
_LOOK_SIGMAS, _DAY_SIGMAS = 4.0, 6.0
_WEATHER_DAYS = 3
_MOST_SUSPECTS, _MOST_STRETCHES = 9, 15
# A suspect is cleared if the others wander so many times more without it than without another.
_CLEARED = 1.5
# A plane is less sure at a sensor that has no say in it, so a drift must be so many least steps.
_BEYOND_A_PLANE = 1.5


@dataclass(frozen=True)
class OwnParts:
    """A figure without what its group shares, by look and column."""

    values: Floats
    least_steps: Floats
    look_sigmas: Floats


@dataclass(frozen=True)
class Group:
    """One figure of some sensors, by look and column, and the rules for following it."""

    values: Floats
    times_ns: NDArray[np.int64]
    consensus: Consensus
    floor: float
    least_looks: tuple[int, int]

    def parts(self, drifting: tuple[int, ...] = ()) -> OwnParts:
        """Take out the common part, in which the drifting columns have no say."""
        least = np.full(self.values.shape[1], self.floor)
        has_say = ~np.isin(np.arange(len(least)), drifting)
        own = self.consensus.own_parts(self.values, AGREEING_SHARE * least, has_say)
        look_sigmas, day_sigmas = self._scatter(own, has_say)
        least = np.max([least, _LOOK_SIGMAS * look_sigmas, _DAY_SIGMAS * day_sigmas], axis=0)
        if least.max() > self.floor:
            own = self.consensus.own_parts(self.values, AGREEING_SHARE * least, has_say)
        counts = np.isfinite(own).sum(axis=0)
        if self.consensus.is_angle:
            counts[least > WIDEST_DEG] = 0
        own[:, counts < LEAST_LOOKS] = np.nan
        return OwnParts(own, least, look_sigmas)

    def plateaus(self, parts: OwnParts, column: int) -> list[Plateau]:
        """Cut a column into plateaus."""
        series, (fewest, most) = parts.values[:, column], self.least_looks
        needed = fewest, max(fewest, min(most, int(np.isfinite(series).sum()) // 5))
        return find_plateaus(series, parts.least_steps[column], needed, self.consensus)

    def ramps(self, parts: OwnParts, column: int) -> list[Ramp]:
        """Find a column's drifts."""
        if np.isnan(series := parts.values[:, column]).all():
            return []
        plateaus, least = self.plateaus(parts, column), parts.least_steps[column]
        found = find_ramps(series, self.times_ns, plateaus, least, self.consensus)
        least *= _BEYOND_A_PLANE if self.consensus.design.shape[1] > 1 else 1
        return [each for each in found if abs(each.levels[1] - each.levels[0]) >= least]

    def without_drifters(self) -> tuple[OwnParts, list[dict[int, list[Ramp]]]]:
        """Return the own parts, and for each drifting sensor its suspects, the likeliest first.

        From one look to the next a drifting sensor agrees with the rest, and so drags the common
        part along. It is known by this: the others hold still once it has no say.
        """
        count, terms = self.consensus.design.shape
        parts, found = self.parts(), []
        drifting: tuple[int, ...] = ()
        while count - len(drifting) > terms + (terms > 1):
            ranges = self._ranges(parts, drifting)
            if not (is_wide := ranges > AGREEING_SHARE * self.floor).any():
                break
            # A plane, or one of a pair, may follow the drifter so well that it is others who move.
            may_hide = terms > 1 or count - len(drifting) == 2
            is_wide |= may_hide
            suspects = [c for c in np.argsort(-ranges).tolist() if is_wide[c] and c not in drifting]
            trials = {c: self.parts((*drifting, c)) for c in suspects[:_MOST_SUSPECTS]}
            ramps = {c: own for c, trial in trials.items() if (own := self.ramps(trial, c))}
            if not ramps:
                break
            widest = 2 * min(np.median(each.least_steps) for each in trials.values())
            moves = np.array([self._ranges(trials[c], (*drifting, c)) for c in ramps])
            # One that moves far whoever is left out has a change of its own, and tells nothing.
            is_changed = (moves >= widest).all(axis=0)
            sizes = np.linalg.norm(moves.clip(max=widest)[:, ~is_changed], axis=1)
            wander = dict(zip(ramps, sizes, strict=True))
            order = sorted(ramps, key=lambda c: float(wander[c]))
            limit = _CLEARED * wander[order[0]] + 1e-6 * widest
            found.append(
                {c: ramps[c] for c in (order if may_hide else order[:1]) if wander[c] <= limit}
            )
            parts, drifting = trials[order[0]], (*drifting, order[0])
        return parts, found

    def _ranges(self, parts: OwnParts, left_out: tuple[int, ...]) -> Floats:
        """Return how far each column's level moves over the whole time."""
        ranges = np.zeros(parts.values.shape[1])
        for column, series in enumerate(parts.values.T):
            series = series[np.isfinite(series)]
            if column not in left_out and (count := len(series) // LEAST_LOOKS):
                stretches = np.array_split(series, min(count, _MOST_STRETCHES))
                levels = np.array([self.consensus.middle(each) for each in stretches])
                ranges[column] = np.ptp(self.consensus.wrapped(levels - levels[0]))
        return ranges

    def _scatter(self, own: Floats, has_say: Marks) -> tuple[Floats, Floats]:
        """Return each column's standard deviation from look to look, and from weather to weather.

        Both come from differences, of which a step spoils only a few. A drift spoils them all,
        so a column that has no say is judged by the differences of its differences.
        """
        sigmas, wrapped = np.zeros((3, own.shape[1])), self.consensus.wrapped

        def changes(series: Floats, lag: int, is_steady: bool) -> Floats:
            first = wrapped(series[lag:] - series[:-lag])
            return np.asarray(abs(first if is_steady else np.diff(first) / 3**0.5))

        for column, series in enumerate(own.T):
            looks, is_steady = np.flatnonzero(np.isfinite(series)), has_say[column]
            if len(looks) >= LEAST_LOOKS:
                by_look = changes(series[looks], 1, is_steady)
                sigmas[0, column] = np.quantile(by_look, 0.7, method="lower") / 1.47
            midnights = np.flatnonzero(np.diff(self.times_ns[looks] // DAY_NS)) + 1
            daily = np.array([self.consensus.middle(d) for d in np.split(series[looks], midnights)])
            for row, lag in ((1, 1), (2, _WEATHER_DAYS)):
                # The corners of a drift spoil several of its days.
                if len(daily) > 2 * lag + (3 if is_steady else 8):
                    sigmas[row, column] = np.median(changes(daily, lag, is_steady)) / 0.954
        if has_say.sum() == 1:  # The only one with a say has no own part, but is no better known.
            sigmas[:2, has_say] = sigmas[:2, ~has_say].min(axis=1, keepdims=True)
        typical = np.quantile(sigmas[:, has_say], 0.5, axis=1, method="lower")
        return np.maximum(sigmas[0], typical[0]), np.maximum(sigmas[1], typical[1:].max())
