"""The commands for one station, from when an operator signs them to their outcome.

The NDC holds no key. It keeps each signed frame, and sends it only after the station has said, on
that connection, that it has never seen it.
"""

import base64
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from ndc.timeline import EntryKind, TimelineEntry
from ndc_link.remote.command_files import CommandFiles
from ndc_link.remote.messages import MAX_OPEN_COMMANDS, CommandProgress, SignedOrder, short_id
from station.cd11.frame import Frame
from station.errors import FormatError, InputError, reason
from station.runtime.disk import Disk
from station.runtime.logs import logger
from station.runtime.problems import Problems, Status
from station.times import DAY_NS, iso

_MOST_KEPT = 500
_GIVEN_UP_AFTER_NS = 30 * DAY_NS
_UNCERTAIN = "it may or may not have been carried out"

CommandState = Literal[
    "waiting", "sent", "running", "done", "failed", "refused", "expired", "withdrawn", "unknown"
]


class QueuedCommand(Status):
    """A signed order, and how it stands."""

    frame: str
    """The command request, in Base64."""
    user: str
    given_ns: int
    reference: str = ""
    """Which IMS request it answers."""
    state: CommandState = "waiting"
    outcome: str = ""
    result: dict[str, Any] = {}

    @cached_property
    def signed(self) -> SignedOrder:
        """The order itself."""
        return SignedOrder.read(Frame.parse(base64.b64decode(self.frame)))

    @property
    def is_open(self) -> bool:
        """Whether its outcome has yet to be known."""
        return self.state in ("waiting", "sent", "running")

    def summary(self) -> dict[str, Any]:
        """Return the command as the command line's JSON gives it."""
        signed = self.signed
        return {
            "id": short_id(signed.id),
            "station": signed.station,
            "command": signed.order.words,
            "user": self.user,
            "given": iso(self.given_ns),
            "expires": iso(signed.order.expires_ns),
            "state": self.state,
            "outcome": self.outcome,
        }


def read_command(files: CommandFiles, identity: str) -> QueuedCommand | None:
    """Read a stored command, or return None if its file is gone or damaged."""
    with suppress(ValidationError):
        return QueuedCommand.model_validate(files.load(identity))
    return None


def read_commands(disk: Disk, store: Path) -> list[QueuedCommand]:
    """Read a station's commands, oldest first."""
    files = CommandFiles(disk, store)
    found = filter(None, (read_command(files, each) for each in files.ids()))
    return sorted(found, key=lambda each: each.given_ns)


class CommandQueue:
    """Keeps a station's commands on disk, and notes each in its timeline."""

    def __init__(
        self,
        station: str,
        disk: Disk,
        store: Path,
        record: Callable[[TimelineEntry], None],
        problems: Problems,
    ) -> None:
        self._station, self._record, self._problems = station, record, problems
        self._files = CommandFiles(disk, store)
        # Results are for the command line, which reads them from the files.
        stored = (each.model_copy(update={"result": {}}) for each in read_commands(disk, store))
        self.commands = {each.signed.id: each for each in stored}
        self.open = {identity: each for identity, each in self.commands.items() if each.is_open}

    def give(self, frame: str, user: str, reference: str, wall_ns: int) -> str:
        """Store a signed order durably, and return its id."""
        # The order in which they were given must outlast a restart, even if the clock is set back.
        given_ns = max([wall_ns, *(each.given_ns + 1 for each in self.open.values())])
        command = QueuedCommand(frame=frame, user=user, given_ns=given_ns, reference=reference)
        try:
            signed = command.signed
        except (FormatError, ValueError) as error:
            raise InputError(f"nothing was sent: {error}") from None
        if signed.id in self.commands:
            raise InputError("nothing was sent: this very command has been given before")
        if len(self.open) >= MAX_OPEN_COMMANDS:
            raise InputError(
                f"nothing was sent: {len(self.open)} commands wait for {self._station} already; "
                "'arraystation commands' lists and withdraws them"
            )
        try:
            self._store(command)
        except OSError as error:
            with suppress(OSError):
                self._files.remove(signed.id)
            raise InputError(f"nothing was sent: it cannot be stored: {reason(error)}") from None
        self._note(command, "given", wall_ns)
        ended = [identity for identity in self.commands if identity not in self.open]
        for identity in ended[: max(0, len(ended) - _MOST_KEPT)]:
            with suppress(OSError):
                self._files.remove(identity)
                del self.commands[identity]
        return signed.id

    def withdraw(self, short: str, user: str, wall_ns: int) -> None:
        """Take back a command that has not left the NDC."""
        found = [each for identity, each in self.commands.items() if short_id(identity) == short]
        if not found:
            raise InputError(f"{self._station} has no command {short!r}")
        if (command := found[-1]).state != "waiting":
            raise InputError(f"{short} is {command.state}, and can no longer be withdrawn")
        if not self._change(command, "withdrawn", f"by {user}", wall_ns):
            raise InputError("nothing was withdrawn: the NDC's disk cannot be written")

    def expire(self, wall_ns: int) -> None:
        """End the commands that never left in time, and those of which nothing is ever heard."""
        for command in list(self.open.values()):
            late_ns = wall_ns - command.signed.order.expires_ns
            if command.state == "waiting" and late_ns > 0:
                self._change(command, "expired", "it was never sent, and nothing was done", wall_ns)
            elif late_ns > _GIVEN_UP_AFTER_NS:
                self._change(command, "unknown", f"no outcome has come; {_UNCERTAIN}", wall_ns)

    def mark_sent(self, command: QueuedCommand, wall_ns: int) -> bool:
        """Note durably that a command is about to leave. If that fails, it must not."""
        return command.state == "sent" or self._change(command, "sent", "", wall_ns)

    def take_unseen(self, command: QueuedCommand, asked_ns: int, wall_ns: int) -> None:
        """Take the station's word that it had not seen a command when it was asked."""
        if command.state == "running":
            self._change(command, "unknown", f"the station has forgotten it; {_UNCERTAIN}", wall_ns)
        elif asked_ns > command.signed.order.expires_ns:
            self._change(command, "expired", "it never arrived, and nothing was done", wall_ns)

    def take_progress(
        self, command: QueuedCommand, progress: CommandProgress, wall_ns: int
    ) -> None:
        """Take the station's word on a command that it has seen."""
        if progress.state != "unseen" and progress.state != command.state:
            self._change(command, progress.state, progress.outcome, wall_ns, progress.result)

    def _change(
        self,
        command: QueuedCommand,
        state: CommandState,
        outcome: str,
        wall_ns: int,
        result: dict[str, Any] | None = None,
    ) -> bool:
        """Store a new state, and return False if that fails. The station is then asked again."""
        changed = command.model_copy(update={"state": state, "outcome": outcome})
        try:
            self._store(changed, result)
        except OSError as error:
            self._problems.report("disk", f"a command's state cannot be stored: {reason(error)}")
            return False
        if not changed.is_open:
            self._note(changed, f"{state}: {outcome}", wall_ns)
        return True

    def _store(self, command: QueuedCommand, result: dict[str, Any] | None = None) -> None:
        identity = command.signed.id
        self._files.save(identity, command.model_dump() | {"result": result or {}})
        self.commands[identity] = self.open[identity] = command
        if not command.is_open:
            del self.open[identity]

    def _note(self, command: QueuedCommand, news: str, wall_ns: int) -> None:
        text = f"#{short_id(command.signed.id)} {command.signed.order.words}: {news}"
        logger.info("%s: command by %s: %s", self._station, *map(_escaped, (command.user, text)))
        self._record(TimelineEntry(wall_ns, EntryKind.COMMAND, text[:2000], command.user))


def _escaped(text: str) -> str:
    return ascii(text[:500])[1:-1]
