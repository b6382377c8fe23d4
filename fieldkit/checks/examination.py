"""The measurements that the checks share, each made once and in the order that they need.

Every step takes out the faults that it finds, so that one fault is not reported as several: a
wrong clock would otherwise look like a reversal, and a wrong gain like a turn or a noisy site.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

from fieldkit.checks.arrivals import Arrival, find_arrivals
from fieldkit.checks.defects import flat_line
from fieldkit.checks.events import Source
from fieldkit.checks.findings import Finding
from fieldkit.checks.gains import correct_gains
from fieldkit.checks.horizontals import Pointing, find_pointings
from fieldkit.checks.p_motion import PMotion, p_motions
from fieldkit.checks.responses import Shapes
from fieldkit.checks.survey import Instrument, make_survey
from fieldkit.checks.timing import correct_clocks
from fieldkit.checks.transients import find_ringing
from fieldkit.checks.verticals import Vote, add_p_votes, vote_by_microseisms
from station.errors import InputError
from station.geometry import Sensor
from station.samples import SampleBlock


class Examination:
    def __init__(
        self,
        blocks: Sequence[SampleBlock],
        sensors: Sequence[Sensor],
        *,
        shapes: Shapes | None = None,
        sources: Sequence[Source] = (),
        reference: str | None = None,
        progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`reference` names a site whose sensor is known to be as the inventory lists it."""
        self.progress = progress
        self.survey = make_survey(blocks, sensors, shapes or {})
        self.instruments = self.survey.instruments
        self.reference = None if reference is None else self._find_reference(reference)
        self._sources = sources
        progress("Comparing clocks and gains")
        flat = [finding for trace in self.survey.traces if (finding := flat_line(trace))]
        for trace in self.survey.traces:
            trace.is_usable = all(trace.channel not in finding.channels for finding in flat)
        self.clocks, late = correct_clocks(self.instruments)
        self.gains, wrong = correct_gains(self.instruments)
        self.corrected: list[Finding] = flat + late + wrong
        """The faults that have been taken out."""

    @cached_property
    def ringing(self) -> list[Finding]:
        return find_ringing(self.instruments)

    @property
    def votes(self) -> dict[Instrument, Vote]:
        return self._verticals[0]

    @cached_property
    def motions(self) -> list[PMotion]:
        motions = p_motions(self.instruments, self._verticals[1], self._sources)
        if self._sources and not any(motion.basis == "event list" for motion in motions):
            self.survey.notes.append("no event of the list has a clear P wave in these data")
        return motions

    @cached_property
    def pointings(self) -> dict[Instrument, Pointing]:
        upright = [each for each, vote in self.votes.items() if vote.sign]
        self.progress("Measuring the horizontals")
        # A vertical of doubtful sign would turn its P waves round.
        motions = [
            m for m in self.motions if m.instrument in upright or m.instrument not in self.votes
        ]
        return find_pointings(self.instruments, upright, motions, self.reference)

    @cached_property
    def _verticals(self) -> tuple[dict[Instrument, Vote], list[Arrival]]:
        self.progress("Comparing the verticals and looking for P waves")
        votes = vote_by_microseisms(self.instruments, self.reference)
        self._take_out_reversals(votes)
        arrivals = find_arrivals(self.instruments)
        add_p_votes(votes, arrivals)
        self._take_out_reversals(votes)
        return votes, arrivals

    @staticmethod
    def _take_out_reversals(votes: dict[Instrument, Vote]) -> None:
        for instrument, vote in votes.items():
            instrument.up_sign = vote.sign or 1

    def _find_reference(self, name: str) -> Instrument:
        named = [
            each
            for each in self.instruments
            if f".{name.upper().strip('.')}." in f".{each.name.upper()}."
        ]
        if not named:
            sites = ", ".join(dict.fromkeys(each.site for each in self.instruments))
            raise InputError(f"the reference {name} is not among the sites with data: {sites}")
        return max(named, key=lambda each: each.has_level)
