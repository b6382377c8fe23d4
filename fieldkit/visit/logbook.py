"""The laptop's logbook: all that was done and found at sites, from which reports are made."""

import hashlib
import json
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from concentrator.commands import describe
from drivers.commands import CommandJob
from fieldkit.live.feed import UnitState
from fieldkit.visit.entries import EntryKind, LogbookEntry, is_under_way, parse_entries
from fieldkit.visit.results import VisitResult, VisitVerdict, subject_of
from station.channels import ChannelId
from station.errors import InputError, describe_error, file_errors
from station.runtime.line_files import read_lines
from station.runtime.logs import warn

if TYPE_CHECKING:
    from fieldkit.calibration.result import Calibration

_CALIBRATION_VERDICTS = {
    "within tolerance": VisitVerdict.FINE,
    "out of tolerance": VisitVerdict.MEND,
}
_NO_NOMINAL = "It was measured, with no nominal response to hold it to. "
_WITHOUT_NOMINAL = (
    "Calibrate with --inventory, or with --period-s and --damping, to have it judged."
)


class Logbook:
    """Takes what the commands did and found."""

    def __init__(self, user: str, is_at_site: bool, must_write: bool = False) -> None:
        """Unless `is_at_site`, as with files, entries are kept only while a visit is under way.

        Unless `must_write`, a failure to write is only a warning, so that the work goes on.
        """
        self._user, self._is_at_site, self._must_write = user, is_at_site, must_write
        home = Path("~/.local/share/arraystation/logbook")
        self.folder = Path(os.path.expanduser(os.environ.get("ARRAYSTATION_LOGBOOK") or home))  # noqa: PTH111
        self.path = self.folder / "logbook.jsonl"
        self.failure: str | None = None
        """Why an entry could not be written, if one could not."""

    @property
    def may_keep(self) -> bool:
        """Whether an entry might be kept, and so is worth drawing a plot for."""
        return self._is_at_site or self.path.exists()

    def start(self, name: str) -> None:
        """Begin a new visit."""
        self._add("start", name=name)

    def health(self, unit: UnitState) -> None:
        """Enter a digitizer's identity, readings and line, as they stand now."""
        self._add("health", sites=_sites_of(unit), unit=unit)

    def command(self, unit: UnitState, job: CommandJob) -> None:
        """Enter a command that has ended, with its transcript."""
        action = job.command.action
        self._add(
            "command",
            sites=_sites_of(unit),
            name=action.value,
            text=f"{describe(job.command)}: {job.state}: {job.outcome}",
            lines=job.transcript,
            has_failed=job.state != "done",
            lasts_s=job.command.longest_s * action.is_calibration,
        )

    def console(self, unit: UnitState, transcript: Sequence[str]) -> None:
        """Enter lines of a console. It may be called for each line as it comes."""
        self._add("console", sites=_sites_of(unit), lines=transcript)

    def calibration(self, channel: ChannelId, result: "Calibration") -> None:
        """Enter one channel's calibration."""
        measured = {"period_s": result.period_s, "damping": result.damping, "gain": result.gain}
        is_unjudged = result.verdict == "measured"
        verdict = VisitResult(
            site=channel.site,
            subject=subject_of(channel),
            verdict=_CALIBRATION_VERDICTS.get(result.verdict, VisitVerdict.UNKNOWN),
            explanation=_NO_NOMINAL * is_unjudged + result.explanation,
            next_step=_WITHOUT_NOMINAL if is_unjudged else result.next_step,
            values={name: each.value for name, each in measured.items() if each},
        )
        self._add(
            "check", sites=[channel.site], name="calibration", text=result.signal, results=[verdict]
        )

    def recording(self, sites: Sequence[str], text: str) -> None:
        """Enter that samples were saved, and where."""
        self._add("recording", sites=sites, text=text)

    def note(self, text: str, site: str | None = None) -> None:
        """Enter the engineer's own words."""
        self._add("note", sites=[site] if site else [], text=text)

    def sensor(self, site: str, serial: str) -> None:
        """Enter the serial number on a sensor's label, which no digitizer can tell."""
        self._add("sensor", sites=[site], text=serial)

    def check(
        self,
        name: str,
        results: Sequence[VisitResult],
        span_ns: tuple[int, int],
        plots: Sequence[bytes] = (),
    ) -> None:
        """Enter a check's verdicts, the times of the data that it judged, and its plots as PNG."""
        sites = list(dict.fromkeys(each.site for each in results))
        self._add("check", plots, sites=sites, name=name, results=results, span_ns=span_ns)

    def entries(self) -> list[LogbookEntry]:
        """Read all the entries, oldest first."""
        if not self.path.exists():
            return []
        with file_errors(self.path, "read"):
            return list(parse_entries(read_lines(self.path.read_bytes()), self.path))

    def plot(self, name: str) -> bytes | None:
        """Read one of an entry's pictures, if it is still there."""
        path = self.folder / "plots" / Path(name).name
        return path.read_bytes() if path.is_file() else None

    def _add(self, kind: EntryKind, plots: Sequence[bytes] = (), **fields: Any) -> None:
        now_ns = time.time_ns()
        try:
            if not self._is_at_site and not is_under_way(self.entries(), now_ns):
                return
            (self.folder / "plots").mkdir(parents=True, exist_ok=True)
            entry = LogbookEntry(
                time_ns=now_ns,
                user=self._user,
                kind=kind,
                is_at_site=self._is_at_site,
                plots=tuple(map(self._keep_plot, plots)),
                **fields,
            )
            self._append(json.dumps(entry.as_json()).encode())
        except (OSError, InputError) as error:
            if self._must_write:
                raise InputError(
                    f"the logbook cannot be written: {describe_error(error)}"
                ) from None
            if self.failure is None:
                self.failure = describe_error(error)
                warn(f"the logbook cannot be written, so the report will lack this: {self.failure}")

    def _keep_plot(self, picture: bytes) -> str:
        name = f"{hashlib.sha256(picture).hexdigest()[:20]}.png"
        (self.folder / "plots" / name).write_bytes(picture)
        return name

    def _append(self, line: bytes) -> None:
        # One write needs no lock, which Windows lacks. Its first byte ends any line that was torn.
        with self.path.open("ab", buffering=0) as file:
            if file.write(data := b"\n" + line + b"\n") < len(data):
                raise InputError(f"{self.path}: the disk is full")
            os.fsync(file.fileno())


def _sites_of(unit: UnitState) -> list[str]:
    return [each.site for each in unit.sites]
