"""The laptop's logbook: all that was done and found at sites, from which reports are made."""

from collections.abc import Sequence

from drivers.commands import CommandJob
from fieldkit.calibration.result import Calibration
from fieldkit.live.feed import UnitState
from fieldkit.visit.results import VisitResult
from station.channels import ChannelId


class Logbook:
    """Takes what the commands did and found. Writing never raises: a failure is a warning."""

    def __init__(self, user: str, is_at_site: bool) -> None:
        """Unless `is_at_site`, as with files, entries are kept only while a visit is under way."""

    def health(self, unit: UnitState) -> None:
        """Enter a digitizer's identity, readings and line, as they stand now."""

    def command(self, unit: UnitState, job: CommandJob) -> None:
        """Enter a command that has ended, with its transcript."""

    def console(self, unit: UnitState, transcript: Sequence[str]) -> None:
        """Enter lines of a console. It may be called for each line as it comes."""

    def calibration(self, channel: ChannelId, result: Calibration) -> None:
        """Enter one channel's calibration."""

    def recording(self, sites: Sequence[str], text: str) -> None:
        """Enter that samples were saved, and where."""

    def note(self, text: str, site: str | None = None) -> None:
        """Enter the engineer's own words."""

    def check(
        self,
        name: str,
        results: Sequence[VisitResult],
        span_ns: tuple[int, int],
        plots: Sequence[bytes] = (),
    ) -> None:
        """Enter a check's verdicts, the times of the data that it judged, and its plots as PNG."""
