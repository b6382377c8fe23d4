"""Following each aspect of each group of sensors, with the inventory's epochs taken out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from seismology.earth.sphere import wrap_deg
from seismology.numerics import Floats
from seismology.sensor_history.changes import Aspect, ChangeState, SensorChange
from seismology.sensor_history.consensus import Consensus, Marks
from seismology.sensor_history.links import UNKNOWN_KM, Indices
from seismology.sensor_history.looks import Axis
from seismology.sensor_history.parts import AGREEING_SHARE
from seismology.sensor_history.table import LookTable
from seismology.sensor_history.tracks import Step, Track, follow
from station.metadata.geometry import offsets_km
from station.times import DAY_NS

_LEAST_GAIN, _LEAST_LONE_GAIN = math.log(1.1), math.log(2.5)
_LEAST_TURN_DEG, _LEAST_REVERSAL_DEG = 5.0, 50.0
_LEAST_LATE_S, _LEAST_UNPLACED_LATE_S = 0.02, 0.5
_LEAST_NOISE_DB = 6.0
_SLOWNESS_S_KM = 0.35
# The share of a wave's delay by which uneven ground bends it away from a plane.
_BENT = 0.1
_SENSORS_FOR_A_PLANE = 6
_NOISE_LOOKS, _CALM_DB = 36, 3.0
_SWAMPED, _GAIN_OF_A_TURN = 0.15, math.log(1.3)
_DEAD = math.log(10)
# A drift has not been seen to stop until it has rested for this share of its length.
_GROWING_SHARE = 0.1


@dataclass(frozen=True, slots=True)
class Series:
    """One aspect of one channel in each look, against its neighbours and the inventory."""

    values: Floats
    least_size: float
    is_unsettled: bool
    is_lone: bool = False
    """Whether it is only against the same sensor's other components."""
    brief: Sequence[tuple[int, int]] = ()
    """The first and last of any looks that differed, but were too few to be believed."""


@dataclass
class Followed:
    """All that was followed in a table of looks, and the steps in it."""

    table: LookTable
    series: dict[tuple[int, Aspect], Series] = field(default_factory=dict)
    unlisted: list[SensorChange] = field(default_factory=list)
    listed: list[SensorChange] = field(default_factory=list)

    @classmethod
    def of(cls, table: LookTable) -> "Followed":
        """Follow every aspect that the table's sensors allow."""
        followed = cls(table)
        for columns in table.groups(Axis.VERTICAL):
            followed._polarity(columns)
            followed._gain(columns)
            followed._timing(columns)
            followed._noise(columns)
        for firsts in table.groups(Axis.FIRST):
            seconds = np.array([table.partner(each) for each in firsts])
            followed._orientation(firsts, seconds)
            # Two sensors need all four channels to tell which one has changed.
            for axes in [(firsts,), (seconds,)] if len(firsts) > 2 else [(firsts, seconds)]:
                followed._gain(*axes)
            followed._noise(np.r_[firsts, seconds])
        sensors: dict[str, list[int]] = {}
        for column in range(len(table.channels)):
            sensors.setdefault(table.sensor_name(column), []).append(column)
        for own in (each for each in sensors.values() if len(each) == 3):
            if not any((column, Aspect.GAIN) in followed.series for column in own):
                followed._lone_gain(np.array(own))
        return followed

    def _polarity(self, columns: Indices) -> None:
        table, listed_deg = self.table, self.table.listed_angles_deg(columns)
        values = table.measured("angle_deg", columns) + table.in_circle(columns) - listed_deg
        track = self._follow(values, _LEAST_REVERSAL_DEG, is_angle=True)
        self._keep(Aspect.POLARITY, columns, track, listed_deg)

    def _gain(self, *axes: Indices) -> None:
        table, columns = self.table, np.concatenate(axes)
        listed = table.listed_gains(columns)
        values = table.measured("gain", columns) + table.in_circle(columns) - listed
        losses = -np.log(table.measured("likeness", columns))
        common = _quantiles(losses.T, 0.5)[:, None]
        usual = _quantiles(common, 0.25)[0]
        values[common[:, 0] > usual + max(usual, _LEAST_GAIN)] = np.nan  # The wind is on them all.
        # A channel's own noise adds to its gain what it takes from its likeness. Of two sensors,
        # each loses what the other does.
        shares = losses - common if len(axes[0]) > 2 else losses
        shares = shares - _quantiles(shares, 0.25)
        values[shares > _SWAMPED] = np.nan
        track = self._follow(values, _LEAST_GAIN, may_drift=True)
        track.steps[:] = [each for each in track.steps if not _is_from_noise(each, track, shares)]
        self._keep(Aspect.GAIN, columns, track, listed)

    def _lone_gain(self, columns: Indices) -> None:
        listed = self.table.listed_gains(columns)
        values = self.table.measured("level", columns) - listed
        # Without a neighbour, a dead channel cannot be told from a very low gain.
        values[_is_dead(values)] = np.nan
        track = self._follow(values, _LEAST_LONE_GAIN, least_looks=(_NOISE_LOOKS, _NOISE_LOOKS))
        self._keep(Aspect.GAIN, columns, track, listed, is_lone=True)

    def _timing(self, columns: Indices) -> None:
        """Follow the verticals' lags, less those of the waves, which change with the weather."""
        table = self.table
        values = table.measured("late_s", columns) + table.in_circle(columns)
        design = np.ones((len(columns), 1))
        if all(table.epochs[column] for column in columns):
            places_km = offsets_km([table.epochs[column][-1] for column in columns])[:, :2]
            across_s = _SLOWNESS_S_KM * np.linalg.norm(places_km[:, None] - places_km, axis=2).max()
            along, spreads, _ = np.linalg.svd(places_km, full_matrices=False)
            floor_s = 2 * across_s
            # One that is lost for most of the time need not cost the others their plane.
            usual, most = np.quantile(np.isfinite(values).sum(axis=1), [0.5, 0.9])
            if min(usual + 1, most) >= _SENSORS_FOR_A_PLANE and spreads[0]:
                design = np.c_[design, along[:, spreads > 0.01 * spreads[0]]]
                values[np.isfinite(values).sum(axis=1) < _SENSORS_FOR_A_PLANE - 1] = np.nan
                floor_s = _BENT * across_s
        else:
            # The lags show how wide the group is. With too few, a wrong clock would hide in that.
            lags_s = _quantiles(abs(values - _quantiles(values.T, 0.5)[:, None]).T, 0.75)
            floor_s = max(_LEAST_UNPLACED_LATE_S, 4 * _quantiles(lags_s[:, None], 0.9)[0])
            if len(columns) < _SENSORS_FOR_A_PLANE:
                floor_s = max(floor_s, 2 * _SLOWNESS_S_KM * UNKNOWN_KM)
        floor_s = max(floor_s, _LEAST_LATE_S)
        track = follow(values, table.starts_ns, Consensus(design), floor_s, may_drift=True)
        self._keep(Aspect.TIMING, columns, track)

    def _noise(self, columns: Indices) -> None:
        """Follow the noise in calm hours, since each site takes the wind in its own way."""
        table, listed = self.table, self.table.listed_gains(columns)
        if table.ends_ns[-1] - table.starts_ns[0] < 3 * DAY_NS:
            return
        values = table.measured("noise_db", columns) - 8.686 * listed
        for change in (c for c in self.unlisted if c.aspect is Aspect.GAIN and not c.rivals):
            is_own = columns == table.channels.index(change.channels[0])
            grown = np.interp(table.ends_ns, (change.after_ns, change.before_ns), (0, 1))
            shares = grown if change.is_drift else table.ends_ns >= change.before_ns
            values -= 8.686 * change.size * np.outer(shares, is_own)
        is_alone = np.isnan(table.in_circle(columns))
        values[is_alone & _is_dead(table.measured("level", columns) - listed)] = np.nan
        common_db = _quantiles((values - _quantiles(values, 0.5)).T, 0.5, "lower")
        values[common_db > _quantiles(common_db[:, None], 0.3)[0] + _CALM_DB] = np.nan
        values[:, np.isfinite(values).sum(axis=0) < 2 * _NOISE_LOOKS] = np.nan
        track = self._follow(values, _LEAST_NOISE_DB, least_looks=(_NOISE_LOOKS, _NOISE_LOOKS))
        self._keep(Aspect.NOISE, columns, track)

    def _orientation(self, firsts: Indices, seconds: Indices) -> None:
        """Follow whether each pair of horizontals is mirrored, and where the first one points."""
        table = self.table
        first_deg, second_deg = (table.measured("angle_deg", each) for each in (firsts, seconds))
        listed_deg, other_deg = (table.listed_angles_deg(each) for each in (firsts, seconds))
        between_deg = _wrapped(second_deg - first_deg) + table.in_circle(firsts)
        listed_hands_deg = np.where(np.sin(np.radians(other_deg - listed_deg)) < -0.5, 180.0, 0.0)
        hands_deg = 90 - 90 * np.sign(between_deg) - listed_hands_deg
        hands = self._follow(hands_deg, _LEAST_REVERSAL_DEG, is_angle=True)
        # The frame of a look may be a mirror image. It is right when most sensors are as listed.
        own = np.cos(np.radians(hands.values))
        own *= np.sign(np.nansum(own[np.isfinite(own).any(axis=1)][:1]) + 0.5)
        frames = np.sign(own * np.cos(np.radians(hands_deg)))
        azimuths_deg = frames * (first_deg + (between_deg - 90 * np.sign(between_deg)) / 2)
        turns = self._follow(
            azimuths_deg - listed_deg, _LEAST_TURN_DEG, is_angle=True, may_drift=True
        )
        reversed_deg = 180.0 * (abs(_wrapped(turns.values - _first_values(turns.values))) > 90)
        for number, pair in enumerate(zip(firsts.tolist(), seconds.tolist(), strict=True)):
            is_unsettled = number in turns.unsettled | hands.unsettled
            least_deg, values = turns.least_steps[number], turns.values[:, number]
            first = reversed_deg[:, number] + 0 * values
            second = first + hands.values[:, number] - _first_values(hands.values)[number]
            brief = [*turns.brief.get(number, []), *hands.brief.get(number, [])]
            for column, signs_deg in zip(pair, (first, second), strict=True):
                if np.isfinite(values).any():
                    self.series[column, Aspect.ORIENTATION] = Series(
                        values, least_deg, is_unsettled, brief=brief
                    )
                    self.series[column, Aspect.POLARITY] = Series(signs_deg, 180, is_unsettled)
        columns = np.c_[firsts, seconds]
        self.unlisted += self._moves(columns, hands.steps, turns.steps, turns)
        flips, steps = (_listed_steps(each, turns, True) for each in (listed_hands_deg, listed_deg))
        self._keep_listed(self._moves(columns, flips, steps, turns))

    def _moves(
        self, columns: Indices, flips: Sequence[Step], turns: Sequence[Step], track: Track
    ) -> list[SensorChange]:
        """Put a mirroring as the reversal of one horizontal, and what then remains as a turn."""
        found, left = [], list(turns)
        for flip in flips:
            own = (t for t in left if t.column == flip.column and t.last_old <= flip.first_new + 1)
            turn = next(
                (t for t in own if flip.last_old <= t.first_new + 1 and not t.is_drift), None
            )
            is_first = turn is not None and abs(turn.size) > 135
            least_deg = track.least_steps[flip.column]
            if turn is not None:
                flip = replace(flip, is_mending=flip.is_mending and turn.is_mending)
                left.remove(turn)
                if abs(rest_deg := wrap_deg(turn.size - 180 * is_first)) >= least_deg:
                    left.append(replace(flip, size=rest_deg))
            own_columns = columns[:, [0 if is_first else 1]]
            found.append(self._change(Aspect.POLARITY, own_columns, flip, least_deg))
        for turn in left:
            least_deg = track.least_steps[turn.column]
            found.append(self._change(Aspect.ORIENTATION, columns, turn, least_deg))
        return found

    def _follow(
        self,
        values: Floats,
        floor: float,
        is_angle: bool = False,
        least_looks: tuple[int, int] = (3, 12),
        may_drift: bool = False,
    ) -> Track:
        consensus = Consensus(np.ones((values.shape[1], 1)), is_angle)
        return follow(values, self.table.starts_ns, consensus, floor, least_looks, may_drift)

    def _keep(
        self,
        aspect: Aspect,
        columns: Indices,
        track: Track,
        listed: Floats | None = None,
        is_lone: bool = False,
    ) -> None:
        least = track.least_steps
        for number, column in enumerate(columns.tolist()):
            if np.isfinite(values := track.values[:, number]).any():
                is_unsettled = number in track.unsettled
                # Noise, and one component's share of it, come and go by the hour.
                brief = [] if is_lone or aspect is Aspect.NOISE else track.brief[number]
                self.series[column, aspect] = Series(
                    values, least[number], is_unsettled, is_lone, brief
                )

        def changes(steps: list[Step]) -> list[SensorChange]:
            return [self._change(aspect, columns[:, None], s, least[s.column]) for s in steps]

        self.unlisted += changes(track.steps)
        if listed is not None:
            self._keep_listed(changes(_listed_steps(listed, track, aspect is Aspect.POLARITY)))

    def _keep_listed(self, changes: list[SensorChange]) -> None:
        for change in changes:
            columns = map(self.table.channels.index, change.channels)
            epochs = (each for column in columns for each in self.table.epochs[column])
            starts_ns = (each.start_ns for each in epochs if each.start_ns is not None)
            epoch_ns = min(starts_ns, key=lambda start_ns: abs(start_ns - change.time_ns))
            self.listed.append(replace(change, state=ChangeState.RECORDED, epoch_ns=epoch_ns))

    def _change(self, aspect: Aspect, columns: Indices, step: Step, least: float) -> SensorChange:
        table, own = self.table, columns[step.column].tolist()
        if aspect is Aspect.TIMING:  # One clock stamps all components.
            name = table.sensor_name(own[0])
            own = [c for c in range(len(table.channels)) if table.sensor_name(c) == name]
        has_samples = np.isfinite(table.figures["level"][:, own[0]])
        later = (table.figures["circle"][step.first_new :, own[0]] >= 0).sum()
        return SensorChange(
            aspect,
            tuple(table.channels[each] for each in own),
            int(table.starts_ns[step.last_old]),
            int(table.ends_ns[step.first_new]),
            180.0 if aspect is Aspect.POLARITY else float(step.size),
            float(least),
            tuple(table.channels[each] for each in columns[list(step.rivals)].ravel()),
            off_since_ns=int(table.starts_ns[has_samples.argmax()]) if step.is_mending else None,
            is_drift=step.is_drift,
            is_growing=step.is_drift
            and bool(later <= _GROWING_SHARE * (step.first_new - step.last_old) + 1),
        )


def without_side_effects(
    changes: Sequence[SensorChange], listed: Sequence[SensorChange]
) -> list[SensorChange]:
    """Drop the steps that follow from another change of the same channel.

    Noise differs with gain and direction. The ground amplifies one direction more than another,
    so a turn moves a little gain from one horizontal to the other.
    """

    def coming_with(change: SensorChange, aspect: Aspect, slack_ns: int) -> list[SensorChange]:
        sensors = {str(each)[:-1] for each in (*change.channels, *change.rivals)}
        own = (c for c in (*changes, *listed) if c.aspect is aspect and c.sensor in sensors)
        alike = (each for each in own if each is not change and each.is_drift == change.is_drift)
        return [each for each in alike if each.is_near(change, slack_ns)]

    def is_side_effect(change: SensorChange) -> bool:
        channels = {*change.channels, *change.rivals}
        turns, gains = (coming_with(change, a, DAY_NS) for a in (Aspect.ORIENTATION, Aspect.GAIN))
        if change.aspect is Aspect.NOISE:
            return any(channels & set(each.channels) for each in (*turns, *gains))
        if change.aspect is not Aspect.GAIN or abs(change.size) > _GAIN_OF_A_TURN:
            return False
        is_shared = any(c.size * change.size > 0 and c.sensor == change.sensor for c in gains)
        return not is_shared and any(channels & set(each.channels) for each in turns)

    return [each for each in changes if not is_side_effect(each)]


def _listed_steps(listed: Floats, track: Track, is_angle: bool) -> list[Step]:
    """Return the inventory's steps that are large enough to see, and have looks on both sides."""
    steps = []
    for column, least in enumerate(track.least_steps):
        looks = np.flatnonzero(np.isfinite(track.values[:, column]))
        sizes = np.diff(listed[looks, column])
        sizes = _wrapped(sizes) if is_angle else sizes
        for at in np.flatnonzero(abs(sizes) >= AGREEING_SHARE * least):
            steps.append(Step(column, int(looks[at]), int(looks[at + 1]), float(sizes[at])))
    return steps


def _is_from_noise(step: Step, track: Track, shares: Floats) -> bool:
    """Tell whether a channel's own noise differs across a step by much of the step's size."""
    own = np.where(np.isfinite(track.values[:, step.column]), shares[:, step.column], np.nan)
    edges = [each.first_new for each in track.steps if each.column == step.column]
    first = max((each for each in edges if each < step.first_new), default=0)
    stop = min((each for each in edges if each > step.first_new), default=len(own))
    parts = own[first : step.first_new], own[step.first_new : stop]
    if step.is_drift:
        third = (step.first_new - step.last_old) // 3
        parts = own[first : step.last_old + third], own[step.first_new - third : stop]
    before, after = (_quantiles(each[:, None], 0.5)[0] if len(each) else np.nan for each in parts)
    return bool((after - before) / step.size > 0.4)


def _is_dead(levels: Floats) -> Marks:
    """Mark where a channel has far less of the microseisms than it has at its best."""
    against = levels - _quantiles(levels.T, 0.5, "higher")[:, None]
    return np.asarray(against < _quantiles(against, 0.95) - _DEAD)


def _quantiles(values: Floats, share: float, side: str = "lower") -> Floats:
    """Return a quantile of each column's values that are not NaN, or NaN if it has none."""
    places = share * (np.isfinite(values).sum(axis=0) - 1).clip(0)
    rows = (np.ceil if side == "higher" else np.floor)(places).astype(int)
    return np.asarray(np.sort(values, axis=0)[rows, np.arange(values.shape[1])])


def _first_values(values: Floats) -> Floats:
    return np.asarray(values[np.isfinite(values).argmax(axis=0), np.arange(values.shape[1])])


def _wrapped(angles_deg: Floats) -> Floats:
    return (angles_deg + 180) % 360 - 180
