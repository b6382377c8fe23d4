"""Fitting a recording to what a digitizer's format can carry."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from drivers.guralp import gcf
from sim.digitizers.dm24 import granule
from sim.digitizers.kinds import DigitizerKind
from station.channels import ChannelId, cd11_codes
from station.errors import InputError
from station.samples import SampleBlock
from station.times import GPS_ROLLOVER_NS, MILLISECOND_NS, SECOND_NS, iso, nearest_sample, span_ns

_SAMPLES_TO_A_STEP = 6000


@dataclass
class FittedRecording:
    """A recording, changed as little as a kind of digitizer needs."""

    blocks: list[SampleBlock]
    gps_rollovers: int = 0
    notes: list[str] = field(default_factory=list)
    """What had to be changed, for the user."""


def fit_recording(blocks: Sequence[SampleBlock], kind: DigitizerKind) -> FittedRecording:
    """Shift, trim or leave out whatever a kind of digitizer cannot carry, and note each change."""
    recording = FittedRecording([])
    shifts_ns: Counter[int] = Counter()
    trimmed = 0
    place, limit = (_place_in_gcf, "GCF") if kind.uses_gcf else (_place_in_cd11, "CD-1.1")
    for block in _without_repeats(_carried(blocks, kind, recording.notes), recording.notes):
        shift_ns, first = place(block)
        shifts_ns[shift_ns] += 1
        trimmed += min(first, len(block))
        if first < len(block):
            shifted = replace(block, start_ns=block.start_ns + shift_ns)
            recording.blocks.append(shifted.part(first, len(block)))
    if not recording.blocks:
        cause = f"the recording has no samples that {kind} carries"
        raise InputError("; ".join([cause, *recording.notes]))
    unit = "second" if kind.uses_gcf else "millisecond"
    if any(shifts_ns):
        least, most = (f"{bound(shifts_ns) / MILLISECOND_NS:+.3f}" for bound in (min, max))
        amount = (
            f"all channels by {most}" if len(shifts_ns) == 1 else f"traces by {least} to {most}"
        )
        recording.notes.append(f"{limit} needs a sample on the whole {unit}: shifted {amount} ms")
    if trimmed:
        recording.notes.append(
            f"{limit} starts on a whole {unit}: trimmed {trimmed:,} samples in all"
        )
    if kind.uses_gcf:
        recording.gps_rollovers = _rollovers(recording.blocks)
    start_ns = min(block.start_ns for block in recording.blocks)
    if start_ns < 0 and kind is not DigitizerKind.GURALP_SERIAL:
        raise InputError(f"{kind} has no dates before 1970; use --digitizer guralp-serial")
    return recording


def _place_in_gcf(block: SampleBlock) -> tuple[int, int]:
    """Return the shift in ns and the first sample to keep, so that GCF can hold a block's start."""
    grid_hz = max(block.rate_hz, Fraction(1))
    index = nearest_sample(block.start_ns, grid_hz)
    return span_ns(index, grid_hz) - block.start_ns, -index % granule(block.rate_hz)


def _place_in_cd11(block: SampleBlock) -> tuple[int, int]:
    """Return the shift in ns and the first sample to keep, so that CD-1.1 can hold the start.

    Each subframe begins with its interval's first sample, which must be on a millisecond.
    """
    phase_ns = int(block.start_ns % (SECOND_NS / block.rate_hz))
    wanted_ns = round(phase_ns / MILLISECOND_NS) * MILLISECOND_NS
    shift_ns = min(wanted_ns, span_ns(1, block.rate_hz)) - phase_ns
    times_ns = (block.time_of(index) + shift_ns for index in range(len(block)))
    on_a_millisecond = (i for i, t in enumerate(times_ns) if (t + 1) % MILLISECOND_NS <= 2)
    return shift_ns, next(on_a_millisecond, len(block))


def _carried(
    blocks: Sequence[SampleBlock], kind: DigitizerKind, notes: list[str]
) -> list[SampleBlock]:
    owners: dict[tuple[str, str, str], ChannelId] = {}
    kept, left_out = [], {}
    for block in blocks:
        channel = block.channel
        owner = owners.setdefault(cd11_codes(channel), channel)
        if not kind.carries(block.rate_hz):
            left_out[channel] = f"{kind} has no rate of {float(block.rate_hz):g} Hz"
        elif owner != channel:
            left_out[channel] = f"CD-1.1 cannot tell it from {owner}"
        else:
            kept.append(block)
    notes += [f"left out {channel}: {cause}" for channel, cause in left_out.items()]
    return kept


def _without_repeats(blocks: Sequence[SampleBlock], notes: list[str]) -> Iterator[SampleBlock]:
    """Drop samples that overlap earlier ones. A digitizer with a good clock gives no time twice."""
    ends_ns: dict[ChannelId, int] = {}
    repeated = 0
    for block in sorted(blocks, key=lambda block: (block.channel, block.start_ns)):
        end_ns = ends_ns.get(block.channel, block.start_ns)
        rest = block.between(end_ns - span_ns(1, block.rate_hz) // 2, block.end_ns)
        repeated += len(block) - len(rest)
        if len(rest):
            ends_ns[block.channel] = rest.end_ns
            yield rest
    if repeated:
        notes.append(f"left out {repeated:,} samples that overlap earlier ones")


def _rollovers(blocks: Sequence[SampleBlock]) -> int:
    """Return the GPS roll-overs that the driver must apply to get the recording's dates back.

    GCF's dates begin in 1989. Earlier ones are sent 1024 weeks late, and the driver corrects that.
    """
    start_ns, end_ns = min(b.start_ns for b in blocks), max(b.end_ns for b in blocks)
    for rollovers in (0, -1, -2, -3):
        shift_ns = -rollovers * GPS_ROLLOVER_NS
        if start_ns + shift_ns >= gcf.EPOCH_NS and end_ns + shift_ns < gcf.END_OF_TIME_NS:
            return rollovers
    raise InputError(f"GCF has no dates for a recording from {iso(start_ns)} to {iso(end_ns)}")


def slices(blocks: Sequence[SampleBlock]) -> Iterator[tuple[list[SampleBlock], float]]:
    """Yield the recording in steps that overflow no digitizer's memory, with the share done."""
    rates_hz: Counter[str] = Counter()
    for channel, rate_hz in {(block.channel, block.rate_hz) for block in blocks}:
        rates_hz[channel.site] += max(50, int(rate_hz))
    step_ns = max(1, min(60, _SAMPLES_TO_A_STEP // max(rates_hz.values()))) * SECOND_NS
    total = sum(map(len, blocks))
    rest = list(blocks)
    while rest:
        end_ns = (min(block.start_ns for block in rest) // step_ns + 1) * step_ns
        now = [b.between(b.start_ns, end_ns) for b in rest if b.start_ns < end_ns]
        rest = [b.between(end_ns, b.end_ns) if b.start_ns < end_ns else b for b in rest]
        rest = [block for block in rest if len(block)]
        yield now, 1 - sum(map(len, rest)) / total
