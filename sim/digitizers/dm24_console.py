"""The DM24's FORTH console, with some of its words. The banner and the masses' form are made up."""

from typing import Literal

from drivers.guralp.console_visit import BACK_IN_BLOCK_MODE
from sim.digitizers.dm24 import Dm24
from sim.digitizers.seismometer import CalibrationSignal
from station.times import MINUTE_NS, SECOND_NS

_COMPONENTS = {"Z": "Z", "N/S": "N", "E/W": "E", "ALL": "ZNE"}
_SHAPES: dict[str, Literal["sine", "step", "random"]] = {
    "SINEWAVE": "sine",
    "SQUAREWAVE": "step",
    "RANDOMCAL": "random",
}
_LOCKING_S = 4
_HELP = (
    "CENTRE LOCK UNLOCK MASSES? SINEWAVE SQUAREWAVE RANDOMCAL\r\n"
    "HZ SECOND MINUTE %AMPLITUDE SET-ID RE-BOOT HELP GO"
)


class Dm24Console:
    """One session at a DM24's console. Each method returns what the console prints."""

    def __init__(self, unit: Dm24, now_ns: int) -> None:
        self.is_open = True
        self._unit = unit
        self._typed = ""
        self._active_ns = now_ns
        self._motor: tuple[str, int] | None = None  # the word, and its seconds so far
        self._is_confirming = False
        self._questions: list[str] = []
        self._stack: list[int | str] = []
        self._options: dict[str, float] = {}

    def banner(self) -> bytes:
        """Return the greeting that opens the session."""
        name = self._unit.serial_number
        return f"\r\nDM24 {name} Command Mode\r\n0 blocks in buffer | 256 blocks free\r\n".encode()

    def type(self, data: bytes, now_ns: int) -> bytes:
        """Echo typed characters and run each finished line. It is deaf while a motor runs."""
        self._active_ns, printed = now_ns if self._motor is None else self._active_ns, b""
        for character in data.decode("latin-1"):
            if not self.is_open or self._motor is not None:
                break
            if self._is_confirming:
                printed += self._confirm(character)
            elif character == "\r":
                line, self._typed = self._typed, ""
                printed += self._ask_next() if self._questions else self._interpret(line)
            elif " " <= character <= "~":
                self._typed += character
                printed += character.encode()
        return printed

    def poll(self, now_ns: int) -> bytes:
        """Run a second of centring or locking, or leave the console after an idle minute."""
        if self._motor is None:
            return self._leave() if now_ns - self._active_ns > MINUTE_NS else b""
        if now_ns - self._active_ns < SECOND_NS:
            return b""
        (word, seconds), sensor = self._motor, self._unit.sensor
        self._active_ns, self._motor = now_ns, (word, seconds + 1)
        if word == "LOCK":
            sensor.lock()
        if seconds >= _LOCKING_S if word == "LOCK" else sensor.is_locked or sensor.centre_once():
            self._motor = None
            self._unit.tell_masses_next()
        return f"\r\n{self._unit.mass_text()}".encode() + (b"" if self._motor else self._prompt())

    def _prompt(self) -> bytes:
        return b"\r\n" if self._stack else f" ok_{self._unit.serial_number}\r\n".encode()

    def _ask_next(self) -> bytes:
        """Go on with SET-ID, whose answers are not kept."""
        text = self._questions.pop(0).encode()
        return text if self._questions else text + self._prompt()

    def _interpret(self, line: str) -> bytes:
        if not line:
            self._stack.clear()
        for word in line.upper().split():
            try:
                if (printed := self._execute(word)) is not None:
                    return printed
            except (IndexError, KeyError, TypeError, ValueError, ZeroDivisionError):
                self._stack.clear()
                return f" {word} undefined\r\n".encode()
        return self._prompt()

    def _execute(self, word: str) -> bytes | None:
        """Run one FORTH word. Return what it prints if it ends the line, or else None."""
        if word == "GO":
            return self._leave()
        if word == "RE-BOOT":
            self._is_confirming = True
            return b" Confirm with 'y' ? "
        if word in ("CENTRE", "LOCK", "UNLOCK"):
            self._unit.sensor.is_locked &= word != "UNLOCK"
            self._motor = word, 0
            return b""
        if word == "SET-ID":
            name = self._unit.serial_number
            self._questions = [
                "\r\nSystem Identifier ? {ALPHA} ",
                f"\r\nSerial # ? ({name}00) ",
                f"\r\nDM24 {name}00 CMG-3T",
            ]
            return self._ask_next()
        if word in ("HELP", "MASSES?"):
            text = _HELP if word == "HELP" else self._unit.mass_text()
            return f"\r\n{text}".encode() + self._prompt()
        if word in _SHAPES:
            self._calibrate(_SHAPES[word])
        elif word in ("HZ", "MINUTE", "%AMPLITUDE"):
            self._options[word] = int(self._stack.pop())
        elif word == "SECOND":
            self._options["HZ"] = 1 / int(self._stack.pop())
        else:
            self._stack.append(word if word in _COMPONENTS else int(word))
        return None

    def _calibrate(self, shape: Literal["sine", "step", "random"]) -> None:
        options, self._options = self._options, {}
        self._unit.sensor.calibration = CalibrationSignal(
            shape,
            _COMPONENTS[str(self._stack.pop())],
            self._unit.true_time_ns + SECOND_NS,
            round(options.get("MINUTE", 2) * MINUTE_NS),
            options.get("%AMPLITUDE", 100) / 100,
            options.get("HZ", 1),
        )

    def _confirm(self, character: str) -> bytes:
        self._is_confirming = False
        if character != "y":
            return self._prompt()
        self._unit.reboot()
        return self._leave()

    def _leave(self) -> bytes:
        self.is_open = False
        return BACK_IN_BLOCK_MODE
