"""The receiving end of Güralp's Block Recovery Protocol.

The digitizer numbers its frames modulo 256 and keeps the last 256. A NAK rewinds it to a number.
We pass on every good block at once, keep a list of the numbers that we lack, and answer each
frame with a NAK for the oldest of them.

Eight bits cannot show a reboot or an outage of more than 256 blocks. So when the list is empty
but a stream still has a hole in time, or its clock went back and may hide one, we search: we ask
once for all that the digitizer holds.

A search takes most of a minute. New blocks wait behind it, and a reboot would wipe them. So where
no number was skipped we first ask for the block before the hole. If that is still the same block,
the numbers are right and only the clock jumped. And no search follows straight on another.

A laptop cannot wait for a search. It looks back instead: it asks for one block after another,
from the newest towards the oldest, for a few seconds.

That a rewind also repeats every later block is unverified. If it turns out not to, we ask for each
block in turn.
"""

from collections.abc import Mapping
from itertools import takewhile
from typing import Any, NamedTuple

from drivers.guralp.base import GuralpDriver
from drivers.guralp.console_visit import STOPPING
from drivers.guralp.gcf import decode_block
from drivers.guralp.serial_frames import ACK, NAK, FrameScanner, SerialFrame, encode_reply
from drivers.line import DigitizerLine
from station.channels import ChannelId
from station.errors import FormatError
from station.recent import Recent, fingerprint
from station.runtime.conversation import SerialPort
from station.times import SECOND_NS

_NUMBERS = 256
_MAX_UNANSWERED_NAKS = 8
_MAX_UNUSABLE_COPIES = 3
_MAX_UNANSWERED_LOOKS = 3
# For a line too busy to pause: time enough for the blocks that waited behind a search.
_BLOCKS_BETWEEN_SEARCHES = 128
_PAUSE_NS = 2 * SECOND_NS


class _Sent(NamedTuple):
    number: int
    fingerprint: int


class SerialDriver(GuralpDriver):
    """Reads a Güralp digitizer's serial line, recovers lost blocks, and gives it commands."""

    kind = "guralp-serial"
    no_commands_because = None

    def __init__(
        self, name: str, port: SerialPort, streams: Mapping[str, ChannelId], gps_rollovers: int = 0
    ) -> None:
        super().__init__(name, streams, gps_rollovers)
        self.lines = [_Line(port, self)]
        self._newest: int | None = None
        self._next_of_rewind: int | None = None
        self._is_in_rewind = False
        self._rewinds_cut_short = 0
        self._missing: list[int] = []
        self._blocks_until_search = 0
        self._last_sent: dict[ChannelId | None, _Sent] = {}
        self._before_hole: _Sent | None = None
        self._unanswered_naks = 0
        self._unusable_copies = 0
        self._seen = Recent(2 * _NUMBERS)
        self._look_back_ns = 0
        self._looks_until_ns: int | None = None
        self._looked_for = 0

    def look_back(self, seconds: float) -> None:
        """Begin with the newest stored blocks for some seconds, and not with a search."""
        self.is_looking_back, self._look_back_ns = True, round(seconds * SECOND_NS)

    def answer(self, frames: list[SerialFrame], now_ns: int = 0) -> list[bytes]:
        """Take the frames of one read, and return the ACKs and any NAK to send.

        Only the last frame can get the NAK, since only it is still waiting for its reply.
        """
        replies = [encode_reply(ACK, frame.stream_word) for frame in frames if self._take(frame)]
        last = frames[-1]
        is_looking = self.is_looking_back and self._newest is not None
        rewind_to = (
            self._look_further(last, now_ns) if is_looking else self._number_to_ask_for(last)
        )
        if rewind_to is not None:
            if last.block is not None:
                replies.pop()
            replies.append(encode_reply(NAK, last.stream_word, rewind_to))
            self._next_of_rewind, self._is_in_rewind = rewind_to, False
        return replies

    def _look_further(self, frame: SerialFrame, now_ns: int) -> int | None:
        """Return the number before the oldest that has come, or at the end the newest."""
        assert self._newest is not None
        if self._looks_until_ns is None:
            self._looks_until_ns, self._looked_for = now_ns + self._look_back_ns, frame.number
        if frame.number == self._looked_for and frame.block is not None:
            self._looked_for, self._unanswered_naks = (frame.number - 1) % _NUMBERS, 0
        else:
            self._unanswered_naks += 1
        has_more = self._age(self._looked_for) < _NUMBERS - 2
        is_answered = self._unanswered_naks < _MAX_UNANSWERED_LOOKS
        if has_more and is_answered and now_ns < self._looks_until_ns:
            return self._looked_for
        self.is_looking_back, self._unanswered_naks = False, 0
        return None if frame.number == self._newest else self._newest

    def _take(self, frame: SerialFrame) -> bool:
        """Deliver a frame's block and update the missing numbers. False if its checksum failed."""
        if frame.block is None:
            self.problems.report("checksum", "a frame failed its checksum; resend requested")
            return False
        try:
            block = decode_block(frame.block)
        except FormatError as error:
            self._take_unusable(frame.number, error)
            return True
        sent = _Sent(frame.number, fingerprint(bytes([frame.number]) + frame.block))
        is_new = self._seen.add(sent.fingerprint)
        # No rewind runs past the newest block. If one seems to, we took a resent block for new.
        if not is_new and self._newest is not None and self._age(frame.number) == _NUMBERS - 1:
            self._newest = frame.number
        is_resent = not is_new or self._is_resent(frame.number)
        self._follow_rewind(frame.number, is_resent)
        skipped, had_hole = self.blocks_skipped_before(block), self.time_gaps.any_open
        channel = self._channel_of(block)
        previous = self._last_sent.get(channel)
        if is_new:
            self.deliver(block, is_resent)
            self._last_sent[channel] = sent
        if sent == self._before_hole:
            self.time_gaps.take()
        if is_resent:
            self._found(frame.number)
            return True
        self._blocks_until_search = max(0, self._blocks_until_search - 1)
        self._advance_to(frame.number)
        if previous and self.time_gaps.any_open and not (had_hole or self._missing):
            self._before_hole, self._missing = previous, [previous.number]
        elif self._before_hole is None and skipped > len(self._missing) + _NUMBERS // 2:
            self._search_everything()
        return True

    def _follow_rewind(self, number: int, is_resent: bool) -> None:
        if self._is_in_rewind and self._missing:
            self._rewinds_cut_short = 0 if is_resent else self._rewinds_cut_short + 1
        self._is_in_rewind = is_resent and number != self._newest
        self._next_of_rewind = (number + 1) % _NUMBERS if self._is_in_rewind else None

    def _take_unusable(self, number: int, error: FormatError) -> None:
        """Ask again for a block that passed the checksum but cannot be decoded, or give it up.

        The checksum is weak, so the fault may be the line's. Three bad copies show that it is not.
        """
        if number not in self._missing and self._age(number) == _NUMBERS - 1:
            self._advance_to(number)
            self._missing.append(number)
        self._unusable_copies += 1
        if number in self._missing and self._unusable_copies < _MAX_UNUSABLE_COPIES:
            self.problems.report("bad block", f"{error}; resend requested")
        else:
            self.problems.report("bad block", f"{error}; dropped")
            self._found(number)
            self._forget_last_sent()

    def _is_resent(self, number: int) -> bool:
        """Tell whether a number belongs to the rewind that we asked for.

        The oldest numbers that the digitizer holds are also its next. Its clock may be wrong, so
        only what we asked for can tell them apart.
        """
        asked = self._next_of_rewind
        return asked is not None and self._age(number) <= self._age(asked) < _NUMBERS - 1

    def note_pause(self) -> None:
        """Note a pause on the line. A rewind runs without one, so whatever comes next is new."""
        self._next_of_rewind = None
        if not self._is_searching:
            self._blocks_until_search = 0

    def _age(self, number: int) -> int:
        """Return how many numbers before the newest this one lies, modulo 256."""
        return 0 if self._newest is None else (self._newest - number) % _NUMBERS

    def _found(self, number: int) -> None:
        if number in self._missing:
            self._missing.remove(number)
            self._unanswered_naks = self._unusable_copies = 0

    def _advance_to(self, number: int) -> None:
        previous, self._newest = self._newest, number
        if previous is None:
            # A new host takes what the digitizer still holds.
            self._is_searching = True
            if not self.is_looking_back:
                self._search_everything()
            return
        passed = [n % _NUMBERS for n in range(previous + 1, previous + 1 + self._age(previous))]
        passed = passed or [number]
        self._missing = [n for n in self._missing if n not in passed] + passed[:-1]
        if len(passed) > 1:
            # A real break, so a search must not wait.
            self._unanswered_naks = self._blocks_until_search = 0
            self._before_hole = None

    def _search_everything(self) -> None:
        assert self._newest is not None
        self._missing = [(self._newest + step) % _NUMBERS for step in range(2, _NUMBERS)]
        self._is_searching, self._blocks_until_search = True, _BLOCKS_BETWEEN_SEARCHES
        self.time_gaps.take()

    def _number_to_ask_for(self, frame: SerialFrame) -> int | None:
        if self._newest is None:
            return None
        if self._unanswered_naks >= _MAX_UNANSWERED_NAKS:
            self._give_up_oldest()
        if self._missing and self._age(self._missing[0]) == _NUMBERS - 1:
            del self._missing[0]  # It could not be told from the next new block.
        if not self._missing:
            self._is_searching, self._before_hole = False, None
            if frame.block is None:
                # Any other number would make the digitizer rewind for what may be only noise.
                return frame.number if self._age(frame.number) == _NUMBERS - 1 else None
            if self._blocks_until_search or not self.time_gaps.any_open:
                return None
            self._search_everything()
        oldest = self._missing[0]
        is_on_its_way = frame.block is not None and self._age(oldest) < self._age(frame.number)
        if is_on_its_way and self._rewinds_cut_short < 2:
            return None
        self._unanswered_naks += 1
        return oldest

    def _give_up_oldest(self) -> None:
        """Give up the oldest missing numbers, whose NAKs the digitizer ignores.

        It has restarted at 0, or it holds fewer blocks.
        """
        self._unanswered_naks = 0
        if not self._missing:
            return
        # Only from the oldest unbroken run: later gaps may well be held.
        first = self._missing[0]
        numbered = enumerate(self._missing, first)
        run = sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], numbered))
        count = run if first + run == _NUMBERS else (run + 1) // 2
        del self._missing[:count]
        self._forget_last_sent()
        if not self._is_searching:
            message = f"{count} blocks were not sent again; any gap will be searched for"
            self.problems.report("not resent", message)

    def _forget_last_sent(self) -> None:
        """Forget each channel's last block, so that the next hole is not taken for a clock jump.

        A block was given up, so the next hole may be real although no number is missing.
        """
        self._last_sent.clear()
        self._before_hole = None

    def resume_point(self) -> dict[str, Any]:
        """Return the resume point, with the newest block number and the missing ones."""
        numbers = {"newest": self._newest, "missing": bytes(self._missing).hex()}
        return super().resume_point() | numbers

    def resume(self, point: dict[str, Any]) -> None:
        """Restore the newest block number and the missing ones."""
        super().resume(point)
        self._newest = point["newest"]
        self._missing = list(bytes.fromhex(point["missing"]))


class _Line(DigitizerLine):
    """The serial line, which carries frames or, during a command, the console's dialogue."""

    driver: SerialDriver

    def __init__(self, port: SerialPort, driver: SerialDriver) -> None:
        super().__init__(port, driver)
        self._scanner = FrameScanner()
        self._received_ns = 0

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self._scanner = FrameScanner()

    def read(self, data: bytes, now_ns: int) -> None:
        if now_ns - self._received_ns > _PAUSE_NS:
            self.driver.note_pause()
        self._received_ns = now_ns
        frames, visit = list(self._scanner.feed(data)), self.driver.visit
        has_blocks = any(frame.block for frame in frames)
        # At a wrong baud rate noise can pass for a bad frame, and a reply would arrive as noise.
        if frames and (self.is_understood or has_blocks):
            self.heard(now_ns)
            replies = self.driver.answer(frames, now_ns)
            self.driver.note_clock(now_ns)
            # An ACK or a NAK sent as the console opens would be typed into it.
            self.outbox.extend(() if visit is not None and visit.needs_the_line else replies)
        if visit is not None and visit.began_ns is not None:
            if has_blocks:
                visit.note_blocks()
            self._send_to_console(visit.receive(data, now_ns), now_ns)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        if (visit := self.driver.visit) is not None:
            self._send_to_console(visit.poll(now_ns), now_ns)
        super().poll(now_ns, line_is_idle)

    def _send_to_console(self, text: bytes, now_ns: int) -> None:
        assert self.driver.visit is not None
        if text:
            self.outbox.append(text)
        if self.driver.visit.is_open:
            self.heard(now_ns)  # The visit has its own time limits.
        if self.driver.visit.is_over:
            self.driver.end_visit(now_ns)

    def leave(self, reason: str) -> None:
        if self.driver.visit is not None:
            self.outbox.append(self.driver.visit.abandon(STOPPING))
        super().leave(reason)

    def closed(self, reason: str, now_ns: int) -> None:
        super().closed(reason, now_ns)
        if self.driver.visit is not None:
            self.driver.visit.fail(f"the line went down ({reason}); the command's fate is unknown")
        self.driver.end_visit(now_ns)
