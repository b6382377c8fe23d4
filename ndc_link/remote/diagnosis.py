"""What a station says of its own state."""

from station.runtime.problems import Status

SETTLED_AFTER_S = 45
"""Until it has run so long, a station cannot tell a dead line from one that is being opened."""


class LineDiagnosis(Status):
    """The state of one digitizer's line."""

    name: str
    channels: list[str]
    """The channels that it should bring all the time, as `SITE.LOCATION.CODE`."""
    fault: str | None = None
    """Why no samples come, while none do."""
    fault_for_s: int = 0
    last_error: str | None = None


class LogEntry(Status):
    """A line of the station's maintenance log, timed by the station's host."""

    time: str
    user: str
    kind: str
    text: str


LogPosition = tuple[int, int]
"""A byte offset in the log, and the CRC of the bytes just before, which shows a replaced log."""


class Diagnosis(Status):
    """A station's lines, buffer, version and problems, and the next entries of its log."""

    version: str
    clock_ns: int
    """The time by the station's host, which may be wrong."""
    running_s: int
    data_before_start_ns: int | None
    """Where the data ended that the concentrator had when it started."""
    buffer_s: int
    buffer_bytes: int
    budget_bytes: int
    frames_in_memory: int
    """Frames that the station's disk does not take."""
    lines: list[LineDiagnosis]
    advice: list[str]
    problems: dict[str, int]
    latest_problem: str | None
    log: list[LogEntry] = []
    log_position: LogPosition = (0, 0)
