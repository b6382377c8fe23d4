"""What one page or terminal has chosen to see of a session, and what it is then shown."""

from dataclasses import dataclass

import numpy as np

from concentrator.commands import describe
from drivers.commands import Command
from fieldkit.live.risks import risk_of
from fieldkit.scope.alarms import channel_alarm, line_alarm, sample_alarms
from fieldkit.scope.health import HealthTile, health_tiles, length_in_words
from fieldkit.scope.session import ScopeSession, WatchedSensor
from fieldkit.scope.traces import (
    FILTERS,
    TimeGrid,
    TraceColumns,
    TraceScale,
    fitting_scale,
    last_column,
    round_above,
    trace_columns,
)
from station.channels import ChannelId
from station.errors import InputError
from station.samples import SampleBlock
from station.times import SECOND_NS

SPANS_S = 2, 5, 10, 30, 60, 120, 300, 600, 1800
_LARGEST_HALF_RANGE = 5e9


@dataclass(frozen=True)
class ShownSamples:
    """The samples of a sensor's channels, and the time at the right edge; None before any came."""

    pieces: dict[ChannelId, list[SampleBlock]]
    end_ns: int | None


@dataclass(frozen=True)
class ScopeTrace:
    """One channel, ready to draw."""

    channel: ChannelId
    columns: TraceColumns
    scale: TraceScale
    label: str
    """The scale in words."""
    warning: str | None
    """NO DATA, FLAT, CLIPPED or OFF SCALE."""


class ScopeViewer:
    """The chosen sensor, span, filter and size, a pause, and a command that awaits its yes."""

    def __init__(self, session: ScopeSession) -> None:
        self.session = session
        self.view, self.filter_name = "traces", next(iter(FILTERS))
        # A spectrum needs minutes to reach the microseisms, and a tap needs seconds.
        self._spans_s = {"traces": 30, "spectrum": 300, "spectrogram": 120}
        self.half_range: float | None = None
        """The counts from the middle of every trace to its top, or None to fit each by itself."""
        self.paused: ShownSamples | None = None
        self._sensor = session.first_sensor
        self._scales: dict[ChannelId, TraceScale] = {}
        self._asked: tuple[str, Command] | None = None

    @property
    def sensor(self) -> WatchedSensor:
        """The sensor that is shown. A station's reload may take it away."""
        if self._sensor not in self.session.sensors:
            self.choose_sensor(0)
        return self._sensor

    @property
    def span_s(self) -> int:
        """The length of time that the view shows."""
        return self._spans_s[self.view]

    @property
    def arrived_s(self) -> float:
        """When the shown sensor's last samples came, on the monotonic clock."""
        return max(self.session.histories[each].arrived_s for each in self.sensor.channels)

    def choose_sensor(self, number: int) -> None:
        """Show another of the session's sensors, live."""
        self._sensor = self.session.sensors[number % len(self.session.sensors)]
        self.paused, self._scales = None, {}

    def choose_filter(self, name: str) -> None:
        """Apply one of `FILTERS`, and fit the traces anew."""
        if name not in FILTERS:
            raise InputError(f"there is no filter {name!r}")
        self.filter_name, self._scales = name, {}

    def press(self, button: str) -> None:
        """Zoom by shorter, longer, bigger, smaller or fit, or move by pause, earlier or later."""
        match button:
            case "shorter" | "longer":
                place = SPANS_S.index(self.span_s) + (1 if button == "longer" else -1)
                self._spans_s[self.view] = SPANS_S[min(max(place, 0), len(SPANS_S) - 1)]
            case "bigger" | "smaller":
                own = [
                    self._scales[c].half_range for c in self.sensor.channels if c in self._scales
                ]
                wanted = max(own, default=1) * (0.49 if button == "bigger" else 1.9)
                self.half_range = min(round_above(max(wanted, 1)), _LARGEST_HALF_RANGE)
                self._scales = {
                    c: s._replace(half_range=self.half_range) for c, s in self._scales.items()
                }
            case "fit":
                self.half_range, self._scales = None, {}
            case "pause":
                self.paused = None if self.paused else self.samples()
            case "earlier" | "later":
                self._move(self.span_s * SECOND_NS // (2 if button == "later" else -2))

    def _move(self, by_ns: int) -> None:
        shown = self.paused = self.samples()
        pieces = [piece for each in shown.pieces.values() for piece in each]
        if shown.end_ns is not None and pieces:
            first_ns = min(each.start_ns for each in pieces) + abs(by_ns)
            last_ns = max(shown.end_ns, *(each.end_ns for each in pieces))
            end_ns = min(max(shown.end_ns + by_ns, first_ns), last_ns)
            self.paused = ShownSamples(shown.pieces, end_ns)

    def samples(self) -> ShownSamples:
        """Return the samples as they were at the pause, or else as they are."""
        if self.paused is not None:
            return self.paused
        session, sensor = self.session, self.sensor
        histories = {each: session.histories[each] for each in sensor.channels}
        heard = [(each, each.newest.end_ns) for each in histories.values() if each.newest]
        ends_ns = [end_ns for each, end_ns in heard if not each.is_silent(session.now_s)]
        if heard and not ends_ns:  # The time goes on, so that a dead line's trace leaves the edge.
            last, end_ns = max(heard, key=lambda pair: pair[0].arrived_s)
            ends_ns = [end_ns + round((session.now_s - last.arrived_s) * SECOND_NS)]
        continuous = {channel for each in session.sensors for channel in each.channels}
        for channel, history in session.histories.items():
            is_coil = channel.site == sensor.site and channel not in continuous
            if is_coil and history.has_moved_within(max(self.span_s, 10), session.now_s):
                histories[channel] = history
        pieces = {channel: list(each.pieces) for channel, each in histories.items()}
        return ShownSamples(pieces, max(ends_ns, default=None))

    def traces(self, shown: ShownSamples, grid: TimeGrid) -> list[ScopeTrace]:
        """Return each channel's columns on a grid, with the scale to draw them to."""
        traces = []
        for channel, pieces in shown.pieces.items():
            columns = trace_columns(pieces, grid, self.filter_name, self.clip_counts)
            if (warning := self.channel_alarm(channel)) == "NO DATA":
                columns.gaps[last_column(pieces, grid) :] = True
            fixed = self.half_range if channel in self.sensor.channels else None
            scale = self._scales[channel] = fitting_scale(columns, self._scales.get(channel), fixed)
            (centre, half_range), label = scale, ""
            if not np.isnan(columns.lows).all():
                label = f"±{half_range:,.0f} counts" + f" about {centre:,.0f}" * bool(centre)
                if any(FILTERS[self.filter_name]) and not columns.is_filtered:
                    label += ", too slow to filter"
            is_off = (columns.highs > centre + half_range) | (columns.lows < centre - half_range)
            if warning is None and (columns.clipped.any() or is_off.any()):
                warning = "CLIPPED" if columns.clipped.any() else "OFF SCALE"
            traces.append(ScopeTrace(channel, columns, scale, label, warning))
        return traces

    @property
    def clip_counts(self) -> int:
        """The size from which the shown digitizer's samples count as clipped."""
        return self.session.clip_counts(self.sensor.unit)

    def complete_until_ns(self) -> int | None:
        """Return the time that all the channels that still come have reached, if any does."""
        histories = (self.session.histories[each] for each in self.sensor.channels)
        live = (each.newest for each in histories if not each.is_silent(self.session.now_s))
        return min((each.end_ns for each in live if each is not None), default=None)

    def dead_line(self) -> str | None:
        """Say for how long and why nothing has come from the shown sensor, if that is so."""
        return line_alarm(self.session, self.sensor)

    def channel_alarm(self, channel: ChannelId) -> str | None:
        """Return the word for what is wrong with a channel now. A pause and a coil have none."""
        session, sensor = self.session, self.sensor
        if self.paused or channel not in sensor.channels:
            return None
        return channel_alarm(session.histories[channel], self.clip_counts, session.now_s)

    def tiles(self, sensor: WatchedSensor) -> list[HealthTile]:
        """Return the health of a sensor's site and line."""
        session, unit = self.session, self.session.units[sensor.unit]
        is_heard = line_alarm(session, sensor) is None
        rose_s = session.errors_rose_s.get(unit.name)
        error_ago_s = None if rose_s is None else session.now_s - rose_s
        moved_ago_s = session.masses_moved_ago_s(unit.name)
        return health_tiles(unit, sensor.site, is_heard, moved_ago_s, error_ago_s)

    def alarms(self, sensor: WatchedSensor) -> list[str]:
        """Return all that is wrong at a sensor, or with saving what is done. A pause hides none."""
        session = self.session
        alarms = [session.recording_outcomes[-1]] if session.has_recording_failed else []
        alarms += sample_alarms(session, sensor)
        alarms += (tile.words for tile in self.tiles(sensor) if tile.state == "bad")
        alarms += session.units[sensor.unit].advice
        if session.logbook.failure:
            alarms.append(f"THE LOGBOOK cannot be written: {session.logbook.failure}")
        return alarms

    def recording_length(self) -> str | None:
        """Say for how long the recording has run, or return None without one."""
        session = self.session
        if session.recording is None:
            return None
        return length_in_words(int(session.now_s - session.recording_began_s))

    def ask(self, command: Command) -> tuple[str, str]:
        """Say what a command to the shown digitizer does and where, and what it risks."""
        unit, self._asked = self.sensor.unit, None
        if refusal := self.session.refusal(unit, command.action.is_calibration):
            raise InputError(refusal)
        self._asked, last = (unit, command), self.session.commands.get(unit)
        spoils = (
            " It spoils the calibration that is under way." if last and last.is_calibrating else ""
        )
        # A digitizer may serve more sites than the one that is shown.
        sites = list(dict.fromkeys(s.site for s in self.session.sensors if s.unit == unit))
        where = " and ".join(sites) + f" (digitizer {unit})" * (sites != [unit])
        return f"{where}: {describe(command)}.", risk_of(command) + spoils

    def answer(self, is_yes: bool) -> None:
        """Give the command that was last asked about, or forget it."""
        asked, self._asked = self._asked, None
        if is_yes and asked is None:
            raise InputError("nothing was done; choose the command again")
        if is_yes and asked is not None:
            self.session.give(*asked)

    def note(self, text: str) -> str:
        """Enter a note on the shown site in the logbook, and say whether that was done."""
        if not text.strip():
            return "The note is empty, and was not kept."
        logbook = self.session.logbook
        logbook.failure = None
        # A browser that cuts a text short may leave half a character.
        logbook.note(text.strip().encode(errors="replace").decode(), self.sensor.site)
        if logbook.failure:
            raise InputError(f"the note could not be kept: {logbook.failure}")
        return "Note kept."
