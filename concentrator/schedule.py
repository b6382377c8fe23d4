"""Calibrations that run by themselves."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import time
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from concentrator.commands import describe
from drivers.commands import Command
from framestore.records import encode_state, load_state
from station.runtime.disk import Disk
from station.times import DAY_NS, HOUR_NS, MINUTE_NS

# One that is missed by more than this is left out: the hour was chosen for being quiet.
_LATEST_START_NS = HOUR_NS


class ScheduledCalibration(Command):
    """A calibration that the concentrator runs by itself, every so many days."""

    digitizer: str
    """The name of a `guralp-serial` digitizer. Several calibrations of one run one after another.
    """
    every_days: Annotated[int, Field(ge=1, le=366)]
    """The days from one run to the next. Days count from 1970, in the data's time."""
    at: time = time(3)
    """The time of day, in UTC. A run that cannot start within an hour of it is left out."""

    @model_validator(mode="after")
    def _check_action(self) -> Self:
        if not self.action.is_calibration:
            raise ValueError(f'{self.action} cannot be scheduled; use "sine", "step" or "random"')
        if self.at.utcoffset():
            raise ValueError('write at in UTC, as in "03:00"')
        return self


class Schedule:
    """The scheduled calibrations, and when each last ran.

    Days count from 1970 in the data's time, so a restart or a wrong host clock moves nothing.
    """

    def __init__(self, entries: Sequence[ScheduledCalibration], disk: Disk, folder: Path) -> None:
        self._entries = entries
        self._disk = disk
        self._path = folder / "schedule"
        self._last_periods: dict[str, int] = load_state(disk, self._path)

    def due(self, data_ns: int, ready: set[str]) -> Iterator[ScheduledCalibration]:
        """Yield the calibrations to start now, at most one for each digitizer that is `ready`."""
        for entry in self._entries:
            offset_ns = entry.at.hour * HOUR_NS + entry.at.minute * MINUTE_NS
            period, late_ns = divmod(data_ns - offset_ns, entry.every_days * DAY_NS)
            name = f"{entry.digitizer}: {describe(entry)} at {entry.at}"
            if (
                late_ns < _LATEST_START_NS
                and entry.digitizer in ready
                and self._last_periods.get(name) != period
            ):
                self._last_periods[name] = period
                with suppress(OSError):
                    self._disk.replace(self._path, encode_state(self._last_periods))
                ready.remove(entry.digitizer)
                yield entry
