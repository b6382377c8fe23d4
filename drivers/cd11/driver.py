"""CD-1.1 from a unit that signs for itself, such as a CMG-AM. Its subframes pass on untouched."""

from collections.abc import Mapping
from functools import partial
from itertools import repeat
from typing import Any

from drivers.driver import Driver
from drivers.line import LINE_ADVICE, SAMPLE_BYTES, advise_on_protocol
from ndc_link.peer import DEFAULT_SILENCE_S
from ndc_link.receiver import Receiver, Reception
from station.cd11.data import DataBody
from station.cd11.frame import Frame
from station.cd11.subframe import Subframe
from station.cd11.trust import Trust
from station.cd11.verdicts import Verdict
from station.channels import ChannelId, cd11_codes
from station.errors import FormatError
from station.ranges import RangeSet
from station.recent import fingerprint
from station.runtime.conversation import Socket
from station.status import UNKNOWN_STATUS, Flag
from station.times import SECOND_NS

_MAX_RANGES = 1024
_NO_FRAME = (-(2**63), 0)


class SigningUnitDriver(Driver):
    """Receives CD-1.1 from a unit, and acknowledges its frames once they are on disk."""

    kind = "cd11"
    no_commands_because = "no vocabulary of CD-1.1 commands is published"

    def __init__(
        self,
        name: str,
        listen: Socket,
        streams: Mapping[str, ChannelId],
        unit: str,
        station: str,
        trust: Trust | None,
    ) -> None:
        """Listen for the unit. With `trust`, a frame is taken only if all its subframes verify."""
        super().__init__(name, streams)
        silence_ns = DEFAULT_SILENCE_S * SECOND_NS
        self.receiver = Receiver(station, {unit: self.problems}, self.problems, silence_ns)
        self.listeners = [(listen, partial(_UnitReception, self))]
        self.unit = unit
        self._station = station
        self._trust = trust
        for problem in trust.problems if trust else ():
            self.problems.report("certificate", problem)
        self._channels = {cd11_codes(c): c for c in streams.values()}
        self._taken = RangeSet()
        self._durable = RangeSet()
        self._last = self._test = _NO_FRAME
        """The number and fingerprint of the newest frame, and of the one left unacknowledged."""

    def take(self, frame: Frame) -> bool:
        """Take a frame's subframes, and tell whether it was accepted under a new number.

        A frame is taken whatever its number, since a unit may count anew. The concentrator drops
        repeats by their content.
        """
        if not frame.carries_data:
            self._note_taken(frame.sequence)
            return False
        try:
            body = DataBody.decode(frame.body)
        except FormatError as error:
            self.problems.report("bad packet", f"frame {frame.sequence}: {error}; dropped")
            return False
        if self._trust is not None and not self._is_trusted(self._trust, frame, body):
            return False
        self._check_numbering(frame)
        for subframe in body.subframes:
            try:
                self._take_subframe(subframe, is_newest=self._last[0] == frame.sequence)
            except FormatError as error:
                self.problems.report("bad block", f"frame {frame.sequence}: {error}; dropped")
        is_new = frame.sequence not in self._taken
        self._note_taken(frame.sequence)
        return is_new

    def _note_taken(self, sequence: int) -> None:
        self._taken.add(sequence, sequence + 1)
        self._taken.keep_last(_MAX_RANGES)

    def _is_trusted(self, trust: Trust, frame: Frame, body: DataBody) -> bool:
        found = trust.judge_received(self._station, frame, body, 0).subframes
        judged = zip(body.subframes, found or repeat(Verdict.BAD_SIGNATURE), strict=False)
        verdicts = {
            verdict
            for each, verdict in judged
            if isinstance(each, Subframe) and each.codes in self._channels
        }
        if verdicts != {Verdict.VERIFIED}:
            words = ", ".join(sorted(each.words for each in verdicts)) or "no listed channel"
            self.problems.report("refused", f"frame {frame.sequence}: {words}; not acknowledged")
        return verdicts == {Verdict.VERIFIED}

    def _check_numbering(self, frame: Frame) -> None:
        mark = frame.sequence, fingerprint(frame.body)
        if frame.sequence == self._test[0]:
            if mark != self._test:
                self.forget_numbers()
                # A provider takes the first acknack of a connection as the whole truth.
                for connection in self.receiver.connections(self.unit):
                    connection.leave("its numbers have begun anew; connect again")
            self._test = _NO_FRAME
        if frame.sequence >= self._last[0]:
            self._last = mark

    def test_numbering(self, held: RangeSet) -> None:
        """Check, at each new connection, whether the unit has restarted its numbers.

        A unit that was reset may have used the same numbers for other data. So one frame that we
        have is left unacknowledged, to see whether it comes back the same.
        """
        if held and held.highest < self._last[0]:
            self.forget_numbers()
        elif self._test[0] not in held:
            self._test = self._last
        for numbers in (self._taken, self._durable):
            numbers.remove(self._test[0], self._test[0] + 1)

    def _take_subframe(self, subframe: Subframe | FormatError, is_newest: bool) -> None:
        if isinstance(subframe, FormatError):
            raise subframe
        start_ns, status = subframe.start_ns, subframe.status
        channel = self._channels.get(subframe.codes)
        if channel is None and self.adopt is not None:
            channel = self.unmapped(f"XX.{subframe.site}.{subframe.location}.{subframe.channel}", 0)
            if channel is not None:
                self._channels[cd11_codes(channel)] = channel
        if channel is None:
            name = f"NET.{subframe.site}.{subframe.location}.{subframe.channel}"
            message = f'channel {name[4:]} is not recorded; to keep it, add "{name}" to streams'
            self.problems.advise("unmapped stream", f"stream {name}", message)
            return
        self.signed.append((channel, subframe))
        self.identities[channel.site] = {"unit": self.unit}
        health = self.health[channel.site]
        if is_newest and status is not UNKNOWN_STATUS:
            is_locked = not status.flags & (Flag.GPS_UNLOCKED | Flag.GPS_OFF)
            health.set_lock(is_locked, start_ns, gps_is_off=Flag.GPS_OFF in status.flags)
            health.set_offset(status.clock_offset_us)

    def acknowledged(self) -> RangeSet:
        """Return the numbers of the frames whose subframes are safely on disk."""
        return self._durable

    def committed(self) -> None:
        """Let the next acknack cover every frame taken so far."""
        self._durable = self._taken.copy()

    def forget_numbers(self) -> None:
        """Forget which frames were taken, because the unit has restarted its numbers."""
        self._taken, self._durable = RangeSet(), RangeSet()
        self._last = self._test = _NO_FRAME

    def resume_point(self) -> dict[str, Any]:
        """Return the resume point, with the numbers taken and the state of the numbering test."""
        numbers = {"taken": list(self._taken), "marks": [self._last, self._test]}
        return super().resume_point() | numbers

    def resume(self, point: dict[str, Any]) -> None:
        """Restore the numbers taken and the state of the numbering test."""
        super().resume(point)
        self._taken = RangeSet(point["taken"])
        self._last, self._test = ((number, mark) for number, mark in point["marks"])


class _UnitReception(Reception):
    """One connection from the unit, which keeps the driver's state and advice up to date."""

    def __init__(self, driver: SigningUnitDriver, peer: Socket, local: Socket) -> None:
        super().__init__(driver.receiver, peer, local)
        self._driver = driver
        self._first_bytes = b""

    def receive(self, data: bytes, now_ns: int) -> None:
        self._first_bytes = self._first_bytes or data[:SAMPLE_BYTES]
        super().receive(data, now_ns)
        if self.is_streaming:
            self._driver.is_connected = True
            self._driver.problems.advice.pop(LINE_ADVICE, None)

    def take(self, frame: Frame) -> None:
        # Anyone can send a command response, so only the unit's own may take a number.
        if frame.carries_data or self.has_delivered:
            self.has_delivered |= self._driver.take(frame)

    def acknowledged(self) -> RangeSet:
        return self._driver.acknowledged()

    def learn_offer(self, held: RangeSet, series: int) -> None:
        if self.offered is None:
            self._driver.test_numbering(held)
        super().learn_offer(held, series)

    def unknown_station(self, station: str) -> str:
        driver, unit = self._driver, station[:8]
        if driver.adopt is not None:
            driver.unit, driver.receiver.stations = unit, {station: driver.problems}
            return "call again"
        message = f'a unit calls itself {unit!r}; if it is this one, set unit = "{unit}"'
        driver.problems.advise("unknown unit", LINE_ADVICE, message)
        return f"unit {unit!r} is not expected on this port"

    def closed(self, reason: str, now_ns: int) -> None:
        super().closed(reason, now_ns)
        driver = self._driver
        driver.is_connected = bool(driver.receiver.connections(driver.unit))
        if not self.is_streaming:
            advise_on_protocol(driver, self._first_bytes)
