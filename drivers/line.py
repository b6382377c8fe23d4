"""A line to a digitizer: reopened whenever it fails, and diagnosed when it makes no sense."""

from abc import abstractmethod
from dataclasses import replace

from drivers.driver import Driver
from station.errors import FormatError
from station.runtime.conversation import (
    FINISHED,
    Backoff,
    Caller,
    Conversation,
    Endpoint,
    SerialPort,
)
from station.times import MINUTE_NS, SECOND_NS

BAUD_RATES = (19200, 9600, 38400, 57600, 115200, 4800)

SAMPLE_BYTES = 2200
"""Enough to tell a protocol by: two of the longest frames in common use, so that one is whole."""

LINE_ADVICE = "line"
"""The subject of advice about the line itself, which is withdrawn once the line makes sense."""

_SILENT = "nothing readable"
_STAYS_OPEN_NS = 15 * SECOND_NS


def advise_on_protocol(driver: Driver, sample: bytes) -> None:
    """Advise a change of driver if bytes that made no sense to this one are another's protocol."""
    found = driver.recognise(sample)
    if found is not None and found.driver != driver.kind:
        message = f'the line speaks {found.name}; set driver = "{found.driver}"'
        driver.problems.advise("wrong protocol", LINE_ADVICE, message)


class DigitizerReader(Conversation):
    """A conversation that reads from a digitizer, whichever end opened the line."""

    def __init__(self, driver: Driver, silence_ns: int) -> None:
        super().__init__()
        self.driver = driver
        self.problems = driver.problems
        self.is_understood = False
        self._silence_ns = silence_ns
        self.heard_ns = 0
        self._sample = b""

    @abstractmethod
    def read(self, data: bytes, now_ns: int) -> None:
        """Decode bytes, calling `heard` for whatever makes sense. A FormatError closes the line."""

    def opened(self, now_ns: int) -> None:
        """Start the silence timer, with nothing understood yet."""
        self.is_understood, self.heard_ns, self._sample = False, now_ns, b""

    def receive(self, data: bytes, now_ns: int) -> None:
        """Read bytes, and close the line if too many come before any of them makes sense."""
        if not self.is_understood:
            self._sample += data[:SAMPLE_BYTES]
        try:
            self.read(data, now_ns)
        except FormatError as error:
            self.close(str(error))
        if not self.is_understood and len(self._sample) >= self.max_unreadable_bytes(self._sample):
            self.close("what arrives is unreadable")

    def max_unreadable_bytes(self, sample: bytes) -> int:
        """Return how many bytes may come before any of them makes sense."""
        return SAMPLE_BYTES

    def heard(self, now_ns: int) -> None:
        """Note that something readable has come, which restarts the silence timer."""
        self.heard_ns = now_ns
        if not self.is_understood:
            self.is_understood, self._sample = True, b""
            self.understood()

    def understood(self) -> None:
        """Withdraw the advice about the line, now that it makes sense for the first time."""
        self.problems.advice.pop(LINE_ADVICE, None)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Close the line if nothing readable has come for too long."""
        if now_ns - self.heard_ns > self._silence_ns:
            self.close(f"{_SILENT} for {self._silence_ns // SECOND_NS} s")

    def closed(self, reason: str, now_ns: int) -> None:
        """Diagnose the bytes of a line that failed before any of them made sense."""
        sample, self._sample = self._sample, b""
        if sample and reason != FINISHED:
            self.diagnose(sample)

    def diagnose(self, sample: bytes) -> None:
        """Advise the operator on bytes that made no sense, if they are in a known protocol."""
        advise_on_protocol(self.driver, sample)


class DigitizerLine(DigitizerReader, Caller):
    """A line that we open to a digitizer, and open again with back-off whenever it fails."""

    def __init__(
        self,
        endpoint: Endpoint,
        driver: Driver,
        silence_ns: int = 2 * MINUTE_NS,
        is_main: bool = True,
    ) -> None:
        """Set up a line. The main one brings the live data, and says if the driver is connected."""
        super().__init__(driver, silence_ns)
        self.endpoint = self._configured = endpoint
        self._is_main = is_main
        self._backoff = Backoff()
        self._attempt_count = self._opened_ns = 0

    def dial(self, now_ns: int) -> Endpoint | None:
        """Return the digitizer's port or address, unless a back-off is running."""
        return self.endpoint if self._backoff.is_due(now_ns) else None

    def opened(self, now_ns: int) -> None:
        """Start reading and, if this is the main line, mark the driver as connected."""
        super().opened(now_ns)
        self.driver.is_connected |= self._is_main
        self._opened_ns = now_ns

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Watch for silence, and forget the last failure once the main line has stayed open."""
        super().poll(now_ns, line_is_idle)
        if self._is_main and now_ns - self._opened_ns > _STAYS_OPEN_NS:
            self.driver.line_error = None

    def understood(self) -> None:
        """End the back-off, and advise on the baud rate if it is not the configured one."""
        self._backoff.succeeded()
        self._attempt_count = 0
        if isinstance(self.endpoint, SerialPort) and self.endpoint != self._configured:
            baud = self.endpoint.baud
            message = f"the digitizer sends at {baud} baud, and is read at that; set baud = {baud}"
            self.problems.advise("wrong baud", LINE_ADVICE, message)
        elif self._is_main:
            super().understood()

    def closed(self, reason: str, now_ns: int) -> None:
        """Report a failure and back off. The main line also marks the driver as disconnected."""
        self.driver.is_connected &= not self._is_main
        attempt_count = self._attempt_count
        super().closed(reason, now_ns)
        if attempt_count != self._attempt_count:
            self._backoff.succeeded()  # The next baud rate needs no long pause.
        if reason != FINISHED:
            self._backoff.failed(now_ns)
            if self._is_main and not reason.startswith(_SILENT):
                is_port = isinstance(self.endpoint, SerialPort)
                self.driver.line_error = f"{self.endpoint}: {reason}" if is_port else reason.lower()
            self.problems.report("line", f"{self.endpoint}: {reason}; trying again")

    def diagnose(self, sample: bytes) -> None:
        """Advise on bytes that made no sense, and on a serial port try the next baud rate."""
        if not isinstance(self.endpoint, SerialPort) or self.driver.recognise(sample) is not None:
            super().diagnose(sample)
            return
        if self.endpoint.device.startswith("socket://"):
            remedy = "set the terminal server's port to the digitizer's baud rate"
        else:
            # Only listening is done at these rates: nothing is sent until a frame makes sense.
            assert isinstance(self._configured, SerialPort)
            rates = [*(b for b in BAUD_RATES if b != self._configured.baud), self._configured.baud]
            self.endpoint = replace(self.endpoint, baud=rates[self._attempt_count % len(rates)])
            self._attempt_count += 1
            remedy = "trying the others, to tell you what to write for baud ="
        message = f"bytes arrive but make no sense, as at a wrong baud rate; {remedy}"
        self.problems.advise("wrong baud", LINE_ADVICE, message)
