"""The station's record of the commands that it has seen, by which none is carried out twice.

A command is written here before anything is done about it. One that is dropped for its age raises
the floor, and whatever expires at or below the floor is refused. So no clock is needed to know a
replay.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ndc_link.remote.command_files import CommandFiles
from ndc_link.remote.messages import CommandProgress
from station.runtime.disk import Disk
from station.times import EARLIEST_NS

_MOST_KEPT = 500
_MOST_RESULTS_IN_MEMORY = 8
_FLOOR = "floor"
_UNCERTAIN = "it may or may not have been carried out"


class _LedgerEntry(NamedTuple):
    state: str
    outcome: str
    expires_ns: int
    is_authentic: bool


class CommandLedger:
    """Each command's state and outcome, on disk."""

    def __init__(self, disk: Disk, store: Path) -> None:
        self._files = CommandFiles(disk, store)
        self.floor_ns: int = self._files.load(_FLOOR).get("expires_ns", EARLIEST_NS)
        self._entries = {each: self._read(each) for each in self._files.ids()}
        self._results: dict[str, dict[str, Any]] = {}

    def _read(self, identity: str) -> _LedgerEntry:
        if not (saved := self._files.load(identity)):
            return _LedgerEntry(
                "unknown", f"its record is damaged; {_UNCERTAIN}", EARLIEST_NS, True
            )
        entry = _LedgerEntry(*(saved[key] for key in _LedgerEntry._fields))
        if entry.state == "running":
            return entry._replace(state="unknown", outcome=f"the station restarted; {_UNCERTAIN}")
        return entry

    def state(self, identity: str) -> str:
        """Return a command's state, which is "unseen" if it has never come."""
        return entry.state if (entry := self._entries.get(identity)) else "unseen"

    def progress(self, identity: str) -> CommandProgress:
        """Return all that is known of a command."""
        if (entry := self._entries.get(identity)) is None:
            return CommandProgress(id=identity, state="unseen")
        result = self._results.get(identity)
        if result is None:
            with suppress(OSError):
                result = self._files.load(identity).get("result")
        known = {"id": identity, "state": entry.state, "outcome": entry.outcome}
        if result is None and entry.state == "done":
            known |= {"state": "unknown", "outcome": "it was carried out, but its result is lost"}
        return CommandProgress.model_validate(known | {"result": result or {}})

    def begin(self, identity: str, expires_ns: int) -> None:
        """Note that a command is about to be carried out. After an OSError it is only in memory."""
        self._entries[identity] = _LedgerEntry("running", "", expires_ns, True)
        self._files.save(identity, self._entries[identity]._asdict())
        self._drop_oldest(is_authentic=True)

    def refuse(self, identity: str, cause: str, expires_ns: int, is_authentic: bool) -> None:
        """Note a refusal, so that the same command is not obeyed later either."""
        self._entries[identity] = _LedgerEntry("refused", cause, expires_ns, is_authentic)
        self.end(identity, "refused", cause, {})
        self._drop_oldest(is_authentic)

    def end(self, identity: str, state: str, outcome: str, result: dict[str, Any]) -> None:
        """Note a command's outcome, on disk if that can be written."""
        if (entry := self._entries.get(identity)) is None:
            return
        entry = self._entries[identity] = entry._replace(state=state, outcome=outcome)
        try:
            self._files.save(identity, entry._asdict() | {"result": result})
        except OSError:
            self._results = dict([*self._results.items()][-_MOST_RESULTS_IN_MEMORY:])
            self._results[identity] = result

    def _drop_oldest(self, is_authentic: bool) -> None:
        """Bound each kind apart, so that forgeries cannot push real commands out."""
        alike = [
            each for each, entry in self._entries.items() if entry.is_authentic == is_authentic
        ]
        if len(alike) <= _MOST_KEPT:
            return
        oldest = alike[0]
        with suppress(OSError):
            if is_authentic:
                oldest = min(alike, key=lambda each: self._entries[each].expires_ns)
                floor_ns = max(self.floor_ns, self._entries[oldest].expires_ns)
                self._files.save(_FLOOR, {"expires_ns": floor_ns})
                self.floor_ns = floor_ns
            del self._entries[oldest]
            self._files.remove(oldest)
