"""The measurements that the checks share, each made once and in the order that they need.

Every step takes out the faults that it finds, so that one fault is not reported as several: a
wrong clock would otherwise look like a reversal, and a wrong gain like a rotation or a noisy site.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property

from fieldkit.checks.arrivals import PWave, find_arrivals
from fieldkit.checks.defects import flat_line
from fieldkit.checks.events import KnownEvent
from fieldkit.checks.findings import Finding
from fieldkit.checks.gains import correct_gains
from fieldkit.checks.horizontals import Pointing, find_pointings
from fieldkit.checks.huddle.results import PIER_LIMITS, HuddleLimits
from fieldkit.checks.north import North
from fieldkit.checks.p_motion import PMotion, p_motions
from fieldkit.checks.piers import PierChannel, judge_piers
from fieldkit.checks.reading import JudgedData
from fieldkit.checks.swapped_components import set_aside_swapped
from fieldkit.checks.timing import correct_clocks
from fieldkit.checks.transients import find_ringing
from fieldkit.checks.unplaced import link_unplaced
from fieldkit.checks.unsteady import Span, parts_of
from fieldkit.checks.verticals import Vote, add_p_votes, vote_by_microseisms
from seismology.responses import AnalogueResponses
from seismology.sensors.rotation import Rotation
from seismology.sensors.survey import Instrument, make_survey
from seismology.sensors.traces import covered_spans
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.doubts import Doubt
from station.metadata.geometry import Sensor
from station.runtime.logs import warn
from station.samples import SampleBlock

ALIGNED_DEG = 35.0
EXACT_DEG = 15.0


class Examination:
    """One recording under test, with the measurements that all the checks draw on."""

    def __init__(
        self,
        blocks: Sequence[SampleBlock],
        sensors: Sequence[Sensor],
        *,
        shapes: AnalogueResponses | None = None,
        doubts: Sequence[Doubt] = (),
        rescaled: Collection[ChannelId] = (),
        sources: Sequence[KnownEvent] = (),
        reference: str | None = None,
        limits: HuddleLimits | None = None,
        data: JudgedData | None = None,
        progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        """Sort the samples into instruments, and take out dead channels, swaps, clocks and gains.

        `rescaled` holds the channels that are not in counts. `reference` names a site whose sensor
        is known to be as the inventory lists it. `limits` are those for sensors on one pier, and
        `data` tells of the recording that the blocks are from.
        """
        self.progress, self.data, self.limits = progress, data, limits or PIER_LIMITS
        self.survey = make_survey(blocks, sensors, shapes or {}, rescaled, doubts)
        self.instruments = self.survey.instruments
        if data and data.scan:
            for channel in data.scan.times_by_channel.keys() - {each.channel for each in blocks}:
                self.survey.passed_over[channel] = "it has no samples in the parts that are judged"
        self.reference = None if reference is None else find_reference(self.instruments, reference)
        self._sources, self._rescaled = sources, rescaled
        self._blocks, self._sensors, self._shapes = blocks, sensors, shapes
        progress("Comparing clocks and gains")
        flat = [finding for trace in self.survey.traces if (finding := flat_line(trace))]
        for trace in self.survey.traces:
            trace.is_usable = all(trace.channel not in finding.channels for finding in flat)
        link_unplaced(self.instruments)
        self.swapped = set_aside_swapped(self.instruments, self.reference)
        self.clocks, late = correct_clocks(self.instruments, self.reference)
        self.gains, wrong = correct_gains(self.instruments, self.reference)
        self.corrected: list[Finding] = flat + late + wrong
        """The faults that have been taken out."""

    @cached_property
    def piers(self) -> dict[ChannelId, PierChannel]:
        """How each channel compares with the sensors that stand beside it, if any do."""
        shapes = self._shapes or {}
        return judge_piers(self.instruments, shapes, self.limits, self.reference, self.corrected)

    @cached_property
    def ringing(self) -> list[Finding]:
        """The faults of channels that ring at one frequency when a signal arrives."""
        return find_ringing(self.instruments)

    @property
    def votes(self) -> dict[Instrument, Vote]:
        """The polarity of each vertical that could be compared with its neighbours."""
        return self._verticals[0]

    @cached_property
    def motions(self) -> list[PMotion]:
        """The direction from which each P wave seems to come, at each instrument that felt it."""
        motions = p_motions(self.instruments, self._verticals[1], self._sources)
        if self._sources and not any(motion.basis == "event list" for motion in motions):
            self.survey.notes.append("no event of the list has a clear P wave in these data")
        return motions

    @cached_property
    def pointings(self) -> dict[Instrument, Pointing]:
        """How the horizontals of each instrument really point."""
        upright = [each for each, vote in self.votes.items() if vote.sign]
        self.progress("Measuring the horizontals")
        # A vertical of doubtful sign would turn its P waves round.
        doubtful = [each for each, vote in self.votes.items() if not vote.sign]
        motions = [motion for motion in self.motions if motion.instrument not in doubtful]
        return find_pointings(self.instruments, upright, motions, self.reference)

    def is_upside_down(self, instrument: Instrument) -> bool:
        """Tell whether the waves seem to come from the opposite side at most of a group.

        Waves give only the product of the vertical's sign and the horizontals', so either may be
        wrong.
        """
        pointing = self.pointings.get(instrument)
        if pointing is None or self.reference in pointing.group:
            return False
        norths = [self.pointings[e].absolute for e in pointing.group if e.azimuth_is_listed]
        opposite = [
            bool(n and n.rotations[0].is_near(Rotation(180), EXACT_DEG + n.sigma_deg))
            for n in norths
        ]
        return 2 * sum(opposite) > len(opposite)

    @cached_property
    def against_reference(self) -> North | None:
        """The reference's north by the waves, if that is plainly not as listed; otherwise None."""
        if self.reference not in self.pointings or not self.reference.azimuth_is_listed:
            return None
        north = self.pointings[self.reference].absolute
        return None if north is None or north.allows(Rotation(), ALIGNED_DEG) else north

    @cached_property
    def parts(self) -> dict[Span, "Examination"]:
        """Parts of the time, each examined apart. They keep their measurements, but no samples."""
        parts = {}
        for number, span_ns in enumerate(parts_of(covered_spans(self.survey.traces))):
            if not number:
                self.progress("Comparing the parts of the record with each other")
            try:
                part = Examination(
                    [block.between(*span_ns) for block in self._blocks],
                    self._sensors,
                    shapes=self._shapes,
                    rescaled=self._rescaled,
                    sources=self._sources,
                    reference=self.reference.name if self.reference else None,
                )
            except InputError:  # The reference has no data in this part.
                continue
            _ = part.pointings  # Measured while the samples are there.
            for trace in part.survey.traces:
                trace.cleaned = []
            parts[span_ns] = part
        return parts

    @cached_property
    def _verticals(self) -> tuple[dict[Instrument, Vote], list[PWave]]:
        self.progress("Comparing the verticals and looking for P waves")
        votes = vote_by_microseisms(self.instruments, self.reference)
        self._take_out_reversals(votes)
        arrivals = find_arrivals(self.instruments)
        add_p_votes(votes, arrivals, self.reference)
        self._take_out_reversals(votes)
        return votes, arrivals

    @staticmethod
    def _take_out_reversals(votes: dict[Instrument, Vote]) -> None:
        for instrument, vote in votes.items():
            instrument.up_sign = vote.sign or 1


def find_reference(instruments: Sequence[Instrument], name: str) -> Instrument:
    """Return the sensor that a site's code names, or a site and location, or a location alone."""
    wanted = f".{name.upper().strip('.')}."
    named = [each for each in instruments if wanted in f".{each.name.upper()}."]
    if not named:
        sites = ", ".join(dict.fromkeys(each.site for each in instruments))
        raise InputError(f"the reference {name} is not among the sites with data: {sites}")
    chosen = max(named, key=lambda each: each.has_level)
    if len({(each.site, each.sensor.channel.location) for each in named}) > 1:
        warn(f"the reference {name} fits several sensors, and {chosen.name} is taken")
    return chosen
