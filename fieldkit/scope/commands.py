"""A command that `scope` has given, followed to its outcome and to a calibration's verdict."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from concentrator.commands import describe
from drivers.commands import Action, Command
from drivers.guralp.console import printed_masses_percent
from fieldkit.calibration.on_feed import FeedCalibration, Fit
from fieldkit.calibration.result import Calibration
from fieldkit.live.feed import Feed, UnitState
from fieldkit.scope.health import length_in_words
from fieldkit.visit.logbook import Logbook
from station.channels import ChannelId
from station.runtime.logs import logger
from station.samples import SampleBlock


class OfferedCalibration(NamedTuple):
    """A calibration that can be chosen without typing, and what it is good for."""

    name: str
    purpose: str
    command: Command


CALIBRATIONS = [
    OfferedCalibration(name, purpose, Command(action=action, minutes=minutes, frequency_hz=hz))
    for name, purpose, action, minutes, hz in [
        ("Random 2 min", "the whole response", Action.RANDOM, 2, 1),
        ("Random 10 min", "for a long period", Action.RANDOM, 10, 1),
        ("Step 1 min", "period and damping", Action.STEP, 1, 1),
        ("Step 5 min", "for a long period", Action.STEP, 5, 1),
        ("Sine 1 Hz", "one frequency, 2 min", Action.SINE, 2, 1),
        ("Sine 0.1 Hz", "one frequency, 5 min", Action.SINE, 5, 0.1),
    ]
]
SIZES_PERCENT = 100, 25, 5
_SUCCESS_TELLS_FOR_S = _RESUMES_WITHIN_S = 20


@dataclass(frozen=True)
class CommandAccount:
    """How a command stands, in words."""

    action: str
    title: str
    summary: str
    is_bad: bool
    is_news: bool
    """False once a plain success has been on show for a while."""
    details: list[str]
    """A calibration's verdicts."""
    transcript: list[str]


class FollowedCommand:
    """Gives a command, and enters in the logbook how it ends and what a calibration finds."""

    def __init__(
        self, feed: Feed, unit: UnitState, command: Command, fit: Fit, logbook: Logbook
    ) -> None:
        self._unit, self._fit, self._logbook = unit, fit, logbook
        is_calibration = command.action.is_calibration
        self._calibration = FeedCalibration(unit, command) if is_calibration else None
        self._fitting: Future[dict[ChannelId, Calibration]] | None = None
        self._results: dict[ChannelId, Calibration] = {}
        self._unfitted_because = ""
        self.job = feed.start(unit.name, command)
        self.ended_s: float | None = None
        """When the digitizer had finished with it, on the monotonic clock."""

    @property
    def is_calibrating(self) -> bool:
        """Whether a calibration has yet to be recorded or fitted."""
        return self._calibration is not None

    def has_silenced(self, silent_s: float | None, now_s: float) -> bool:
        """Tell whether a digitizer's silence may be only that of its open console."""
        if self.ended_s is None:
            return True
        return silent_s is not None and now_s - self.ended_s < min(silent_s, _RESUMES_WITHIN_S)

    def step(self, blocks: Sequence[SampleBlock], now_s: float) -> None:
        """Follow the job, and give a calibration the blocks that have just come."""
        if self.ended_s is None and self.job.state != "running":
            self.ended_s = now_s
            self._logbook.command(self._unit, self.job)
            if self.job.state == "failed":
                self._calibration = None
        if self._calibration is None:
            return
        if self._fitting is None:
            self._calibration.take(blocks)
            if self.ended_s is not None and not self._calibration.seconds_left:
                worker = ThreadPoolExecutor(1)  # A fit takes seconds, and the traces must go on.
                self._fitting = worker.submit(self._calibration.results, self._fit)
                worker.shutdown(wait=False)
        elif self._fitting.done():
            self._take_results(self._fitting)

    def abandon(self, cause: str, now_s: float) -> None:
        """Stop following. A fit that has begun is waited for, but half a recording is not used."""
        self.job.fail(f"{cause} before the outcome was known")
        self.step([], now_s)
        if self._calibration is not None and self._fitting is not None:
            self._take_results(self._fitting)
        elif self._calibration is not None:
            self._give_up(f"{cause} before it was all recorded")

    def _take_results(self, fitting: Future[dict[ChannelId, Calibration]]) -> None:
        if error := fitting.exception():  # The recording and the traces must outlive our bug.
            logger.error("internal error in fitting a calibration", exc_info=error)
            self._give_up("there was an internal error")
            return
        self._results, self._calibration = fitting.result(), None
        for channel, result in self._results.items():
            self._logbook.calibration(channel, result)

    def _give_up(self, cause: str) -> None:
        self._unfitted_because = cause
        result = Calibration("none", "undetermined", f"Not fitted: {cause}.", "Calibrate again.")
        for channel in self._calibration.outputs if self._calibration else ():
            self._logbook.calibration(channel, result)
        self._calibration = None

    def progress(self, now_s: float) -> CommandAccount:
        """Say how the command stands."""
        job, results = self.job, self._results
        summary = f"{job.state}: {job.outcome}"
        if job.state == "running":
            summary = "running" + "".join(f"; it says {each}" for each in job.transcript[-1:])
        elif job.state == "done" and (places := printed_masses_percent(job.transcript)):
            masses = " ".join(f"{each:+z.0f}" for each in places)
            summary = f"done; its last numbers may mean masses at {masses} %"
        if self._unfitted_because:
            summary = f"not fitted: {self._unfitted_because}"
        elif results:
            summary = _summary(results)
        elif self._calibration is not None and job.state == "done":
            left = length_in_words(10 * math.ceil(self._calibration.seconds_left / 10))
            summary = "fitting" if self._fitting else f"keep still, about {left} to go"
        has_failed = job.state == "failed" or bool(self._unfitted_because)
        is_bad = has_failed or any(map(_is_bad, results.values()))
        is_recent = self.ended_s is None or now_s - self.ended_s < _SUCCESS_TELLS_FOR_S
        return CommandAccount(
            job.command.action.capitalize(),
            f"{self._unit.name}: {describe(job.command)}",
            summary,
            is_bad,
            is_bad or is_recent or job.command.action.is_calibration,
            [_verdict(name, each) for name, each in results.items()],
            list(job.transcript),
        )


def _summary(results: Mapping[ChannelId, Calibration]) -> str:
    """Name the channels under each verdict, the worst first, since a long line is cut short."""
    codes: dict[str, list[str]] = {}
    for name in sorted(results, key=lambda c: (not results[c].is_faulty, not _is_bad(results[c]))):
        codes.setdefault(results[name].verdict, []).append(name.channel)
    return "; ".join(f"{', '.join(each)} {verdict}" for verdict, each in codes.items())


def _is_bad(result: Calibration) -> bool:
    return result.is_faulty or result.verdict == "undetermined"


def _verdict(channel: ChannelId, result: Calibration) -> str:
    blame = f" ({', '.join(result.wrong)})" if result.wrong else ""
    parts = [f"{channel.channel}: {result.verdict}{blame}.", result.explanation, result.next_step]
    if result.verdict == "measured":
        parts.append("To have it judged, name the sensor on the page first, or give --inventory.")
    return " ".join(filter(None, parts))
