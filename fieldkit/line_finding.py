"""Finding the baud rate and the protocol of a line by listening to it.

A unit may send only a few frames every five seconds, so each rate gets one frame to prove itself,
and what a wrong rate makes of it chooses the next. If that haste finds nothing, every rate is
tried again at leisure.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import groupby

from drivers.driver import KnownProtocol
from drivers.line import BAUD_RATES, SAMPLE_BYTES
from drivers.nanometrics.serial_frames import LONGEST_FRAME_BYTES, begins_a_frame
from drivers.recognition import recognise
from station.runtime.conversation import FINISHED, Caller, Conversation, Endpoint, SerialPort
from station.times import MILLISECOND_NS

# A USB adapter holds bytes back for up to 16 ms, and a DM24 waits 150 ms after each frame.
_PAUSE_NS = 40 * MILLISECOND_NS
_FEWEST_RUNS = 8
# Twice, since a NaqsServer reads twelve bytes before it objects. To a digitizer it means nothing.
_GREETING = b"HELLO\r\n" * 2

TakeOver = Callable[[KnownProtocol, Endpoint], Conversation | None]
"""Given a protocol and where it was found, the conversation that is to go on with the line."""


class LineFinder(Caller):
    """Listens until it knows a line's protocol, and then hands over the line while it is open.

    A DM24 gives its stored blocks only in answer to a frame, and the next may be long in coming.
    """

    def __init__(self, endpoint: Endpoint, patience_ns: int, take_over: TakeOver) -> None:
        super().__init__()
        self.endpoint = endpoint
        self.found: KnownProtocol | None = None
        self.has_given_up = self.has_heard = self.was_greeted = False
        self.failure: str | None = None
        """Why the line could not be opened, or has closed."""
        self.listened_ns = 0
        """For how long the line has been open at its present rate."""
        self._patience_ns, self._take_over = patience_ns, take_over
        has_rate = isinstance(endpoint, SerialPort) and not endpoint.device.startswith("socket://")
        self._in_haste = list(BAUD_RATES) * has_rate
        self._at_leisure = list(BAUD_RATES) * has_rate
        self._reader: Conversation | None = None
        self._sample = b""
        self._piece: bytes | None = None
        """What has come since the last pause, if there has been one."""
        self._opened_ns = self._received_ns = 0
        self._is_open = False

    def dial(self, now_ns: int) -> Endpoint | None:
        """Return the line, at the rate that is to be tried."""
        return None if self.has_given_up else self.endpoint

    def opened(self, now_ns: int) -> None:
        """Begin a new sample."""
        self._sample, self._piece, self._is_open = b"", None, True
        self._opened_ns = self._received_ns = now_ns

    def greet(self) -> None:
        """Speak once to a line that has been silent, as a server that waits for its client is."""
        if self._is_open and not (self.has_heard or self.was_greeted):
            self.outbox.append(_GREETING)
            self.was_greeted = True

    def receive(self, data: bytes, now_ns: int) -> None:
        """Add bytes to the sample, and hand over the line once they make sense."""
        if self._reader is not None:
            self._reader.receive(data, now_ns)
            return
        if now_ns - self._received_ns > _PAUSE_NS:
            self._piece = b""
        self._piece = None if self._piece is None else self._piece + data
        self._sample, self._received_ns, self.has_heard = self._sample + data, now_ns, True
        if (found := recognise(self._sample)) is not None:
            self.found, self._reader = found, self._take_over(found, self.endpoint)
            if self._reader is None:
                self._give_up()
                return
            self._reader.outbox = self.outbox
            self._reader.opened(now_ns)
            self._reader.receive(self._sample, now_ns)
        elif len(self._sample) >= (
            2 * LONGEST_FRAME_BYTES if begins_a_frame(self._sample[:SAMPLE_BYTES]) else SAMPLE_BYTES
        ):
            self._try_next_rate()

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Go on to the next rate once a whole frame has made no sense, or none has come."""
        self.listened_ns = now_ns - self._opened_ns
        if self._reader is not None:
            self._reader.poll(now_ns, line_is_idle)
        elif self.listened_ns > self._patience_ns and not self._sample:
            self._give_up()
        elif self.listened_ns > self._patience_ns or self._has_failed_in_haste(now_ns):
            self._try_next_rate()

    def _has_failed_in_haste(self, now_ns: int) -> bool:
        if not self._in_haste or not self._piece or now_ns - self._received_ns <= _PAUSE_NS:
            return False
        # A line through a network may pause in the middle of a frame.
        return not (self._sample.startswith(b"G") or begins_a_frame(self._sample))

    def _try_next_rate(self) -> None:
        if not isinstance(self.endpoint, SerialPort) or not self._at_leisure:
            self._give_up()
            return
        self._in_haste = [each for each in self._in_haste if each != self.endpoint.baud]
        if self._in_haste:
            baud = likeliest_rate(self._sample, self.endpoint.baud, self._in_haste)
        else:
            baud = self._at_leisure.pop(0)
        self.endpoint = replace(self.endpoint, baud=baud)
        self.close(FINISHED)

    def _give_up(self) -> None:
        self.has_given_up = True
        self.close(FINISHED)

    def closed(self, reason: str, now_ns: int) -> None:
        """Give up if the line has failed."""
        self._is_open = False
        if reason != FINISHED:
            self.failure, self.has_given_up = reason, True


def likeliest_rate(sample: bytes, read_at: int, rates: list[int]) -> int:
    """Guess at which of some rates bytes were sent, which have been read at another.

    Read too fast, each bit that was sent becomes a run of bits. Read too slowly they tell nothing,
    and then the fastest rate will tell most.
    """
    inner = ([len(list(run)) for _, run in groupby(f"{byte:08b}0")][1:-1] for byte in sample)
    runs = sorted(length for lengths in inner for length in lengths)
    shortest = runs[len(runs) // 10] if len(runs) >= _FEWEST_RUNS else 1
    return max(rates) if shortest == 1 else min(rates, key=lambda b: abs(read_at / b - shortest))
