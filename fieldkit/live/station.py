"""The digitizers of a running concentrator, reached through its control socket."""

import socket
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any

from concentrator.cutter import Signed
from concentrator.live_samples import live_samples_in
from concentrator.settings import ConcentratorSettings
from concentrator.status import ConcentratorStatus, DigitizerStatus
from drivers.commands import Command, CommandJob
from drivers.driver import LINE_ERRORS
from fieldkit.live.feed import UNHEARD_AFTER_S, Feed, SiteHealth, UnitState, is_seismic
from station.channels import ChannelId
from station.errors import FormatError, InputError
from station.health import HealthReading
from station.runtime import control
from station.samples import SampleBlock

_MOST_BLOCKS = 20_000
_SAMPLES_EVERY_S = 0.1
_HEALTH_EVERY_S = 1
_ANSWER_WITHIN_S = 5
_TOO_OLD = (
    "the concentrator is of an earlier release, which hands over no live samples; "
    "restart it with this one"
)
_FATE_UNKNOWN = "the concentrator has restarted, and the command's fate is unknown"


class StationFeed(Feed):
    """Asks a concentrator for its samples and health, in a thread of its own.

    The samples are those that will be signed, and the station logs each command under `user`.
    """

    def __init__(self, settings: ConcentratorSettings, user: str) -> None:
        """Raise InputError unless the concentrator is running. Later it may stop and start."""
        if not hasattr(socket, "AF_UNIX"):
            raise InputError("a station's file serves only on the station's own host; give a port")
        self._store, self._user = settings.store, user
        self._lock = threading.Lock()
        self._blocks: deque[SampleBlock] = deque(maxlen=_MOST_BLOCKS)
        self._orders: deque[tuple[str, CommandJob]] = deque()
        self._jobs: dict[int, CommandJob] = {}
        self._run_id: str | None = None
        self._last_block = 0
        self._fault: str | None = None
        self._health: tuple[list[UnitState], float] = [], 0
        """The units as last told, and when that was."""
        self._failure: BaseException | None = None
        self._is_closing = threading.Event()
        self._ask_samples()
        self._ask_health()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def units(self) -> list[UnitState]:
        """Return how each digitizer stands now. What the station last told grows older."""
        if self._failure is not None:
            raise self._failure
        (units, told_s), fault = self._health, self._fault
        return [_aged(unit, time.monotonic() - told_s, fault) for unit in units]

    def take_blocks(self) -> list[SampleBlock]:
        """Return the samples since the last call."""
        with self._lock:
            return [self._blocks.popleft() for _ in range(len(self._blocks))]

    def start(self, unit: str, command: Command) -> CommandJob:
        """Give a command through the station, and return its job."""
        if unit not in (names := [each.name for each in self.units()]):
            raise InputError(f"there is no digitizer {unit!r}, only {', '.join(names)}")
        self._orders.append((unit, job := CommandJob(command)))
        return job

    def close(self) -> None:
        """Stop asking. The station carries on with any command."""
        self._is_closing.set()
        self._thread.join()

    def _ask(self, command: str, **arguments: object) -> dict[str, Any]:
        return control.ask(self._store, command, _ANSWER_WITHIN_S, **arguments)

    def _run(self) -> None:
        try:
            while not self._is_closing.wait(_SAMPLES_EVERY_S):
                self._step()
        except Exception as error:  # It is raised again in the caller's thread.
            self._failure = error

    def _step(self) -> None:
        try:
            self._ask_samples()
            self._follow_jobs()
            if time.monotonic() > self._health[1] + _HEALTH_EVERY_S:
                self._ask_health()
        except InputError as error:
            self._fault = f"the concentrator cannot be reached: {error}"
            while self._orders:
                self._orders.popleft()[1].fail(f"nothing was sent: {error}")
            if self._run_id is None or isinstance(error, control.NotRunningError):
                self._lose_jobs("the concentrator has stopped, and the command's fate is unknown")

    def _ask_samples(self) -> None:
        while not self._is_closing.is_set():
            try:
                reply = self._ask("live", run=self._run_id, after=self._last_block)
            except control.UnknownCommandError:
                self._run_id, self._fault = None, _TOO_OLD
                return
            if reply["run"] != self._run_id:
                self._lose_jobs(_FATE_UNKNOWN)
            self._run_id, self._last_block, self._fault = reply["run"], reply["last"], None
            with self._lock:
                for each in live_samples_in(reply):
                    if not isinstance(each, Signed):
                        self._blocks.append(each)
                        continue
                    with suppress(FormatError):  # It then shows as a gap.
                        self._blocks.append(each.subframe.to_block(each.channel.network))
            if not reply["more"]:
                return

    def _ask_health(self) -> None:
        status = ConcentratorStatus.model_validate(self._ask("status"))
        more = {} if self._run_id is None else self._ask("readings")["digitizers"]
        units = [_unit(each, more.get(each.name, {})) for each in status.digitizers]
        self._health = units, time.monotonic()

    def _follow_jobs(self) -> None:
        while self._orders:
            unit, job = self._orders.popleft()
            try:
                order = job.command.model_dump()
                reply = self._ask("start", digitizer=unit, user=self._user, order=order)
                self._jobs[reply["job"]] = job
            except InputError as error:
                job.fail(f"{error}; 'arraystation log' shows whether the command was given")
        for number, job in list(self._jobs.items()):
            reply = self._ask("job", number=number)
            job.transcript, job.outcome = reply["transcript"], reply["outcome"]
            job.state = reply["state"]
            if job.state != "running":
                del self._jobs[number]

    def _lose_jobs(self, cause: str) -> None:
        while self._jobs:
            self._jobs.popitem()[1].fail(cause)


def _unit(status: DigitizerStatus, more: dict[str, Any]) -> UnitState:
    """Put a digitizer's status, with its part of the reply to `readings`, in the feed's terms."""
    sites = []
    for site in status.sites:
        readings = {HealthReading(name): value for name, value in site.readings.items()}
        ages_s = more.get("ages_s", {}).get(site.site, {})
        known = {name: ages_s[name] for name in readings if name in ages_s}
        sites.append(SiteHealth(site.site, readings, known))
    # An earlier release does not tell which channels come only now and then.
    continuous = [each for each in status.channels if each.awaited_s is not None] or status.channels
    refusal = more.get("no_commands_because") or "its driver has no way to send any"
    seismic = {ChannelId.parse(e.id): e for e in continuous if is_seismic(ChannelId.parse(e.id))}
    return UnitState(
        status.name,
        status.driver,
        tuple(ChannelId.parse(each.id) for each in continuous),
        tuple(sites),
        min((each.silent_s for each in continuous if each.silent_s is not None), default=None),
        status.fault,
        sum(status.problems.get(kind, 0) for kind in LINE_ERRORS),
        None if status.takes_commands else refusal,
        unheard=tuple(c for c, each in seismic.items() if (each.awaited_s or 0) > UNHEARD_AFTER_S),
        flat=tuple(c for c, each in seismic.items() if each.level_counts == 0),
    )


def _aged(unit: UnitState, by_s: float, fault: str | None) -> UnitState:
    sites = [
        replace(site, ages_s={name: age_s + by_s for name, age_s in site.ages_s.items()})
        for site in unit.sites
    ]
    silent_s = None if unit.silent_s is None else unit.silent_s + by_s
    return replace(unit, sites=tuple(sites), silent_s=silent_s, fault=fault or unit.fault)
