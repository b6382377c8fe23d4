"""Sampling an archive's noise: each family of beams' peak scores, and pieces of spectrum."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import Array
from seismology.beams.alignment import BlockAligner
from seismology.beams.beam_set import BeamSet
from seismology.beams.recipe import Band, Beam, Recipe
from seismology.detection.floating_thresholds import BLOCK_S
from seismology.detection.pipeline import BeamPipeline
from seismology.detection.screening import MARGINAL
from seismology.numerics import Floats
from seismology.tuning.noise_spectrum import SpectrumPiece, spectrum_piece
from seismology.tuning.verticals import VerticalReader
from seismology.waveforms.recording import SampleSource
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.logs import unheard
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS, nearest_sample, span_ns

FamilyKey = tuple[int, Band, bool, bool, str]
"""The number of a recipe, and what the beams of one of its families share."""
StepProgress = Callable[[str, int, int], None]
"""Takes the name of a step, how much of it is done, and how much there is."""

WINDOW_NS = 30 * MINUTE_NS

_STRETCH_S, _SPECTRUM_S = 60.0, 600.0
# Until then the LTA is young, and has a margin that lowers the scores.
_WARM_UP_S = 40.0
_BEFORE_SIGNAL_S, _CODA_S = 10.0, 40.0
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True, slots=True)
class ArraySpan:
    """A span of time, and the array as it was then."""

    array: Array
    start_ns: int
    end_ns: int


@dataclass(slots=True)
class NoiseSurvey:
    """What the sampled windows hold outside their signals."""

    peaks: Floats
    """The highest score by family and block of 4 s; zero where a family had no data."""
    block_s: float = BLOCK_S
    pieces: list[SpectrumPiece] = field(default_factory=list)
    windows: list[ArraySpan] = field(default_factory=list)
    quiet_ns: RangeSet = field(default_factory=RangeSet)
    signal_s: float = 0.0
    """How much of the windows was passed over for its signals."""

    @property
    def quiet_s(self) -> float:
        """How much noise there is."""
        return float(self.peaks.shape[1] * self.block_s)


def family_key(recipe_number: int, beam: Beam) -> FamilyKey:
    """Return the family of a beam."""
    return recipe_number, beam.band, beam.coherent, beam.horizontal, beam.sensors


def coda_s(score: float) -> float:
    """Return for how long a signal is heard, from its STA/LTA as a share of the threshold."""
    return _CODA_S * math.sqrt(score)


def survey_noise(
    source: SampleSource,
    spans: Sequence[ArraySpan],
    recipes: Sequence[Recipe],
    families: Sequence[FamilyKey],
    signals_ns: RangeSet,
    wanted_s: float,
    progress: StepProgress,
) -> NoiseSurvey:
    """Read windows that are spread over the spans, until `wanted_s` of noise have been found.

    It passes over `signals_ns`, and over whatever the first recipe finds too strong for noise.
    """
    survey, rows = NoiseSurvey(np.zeros((len(families), 0))), {k: n for n, k in enumerate(families)}
    wanted_s = min(wanted_s, sum(each.end_ns - each.start_ns for each in spans) / SECOND_NS)
    worked_out: dict[int, tuple[VerticalReader, dict[int, BeamSet]]] = {}
    for window in _spread_windows(spans):
        progress("Measuring the noise", round(min(survey.quiet_s, wanted_s)), round(wanted_s))
        if survey.quiet_s >= wanted_s:
            break
        if not (blocks := source.between(window.start_ns, window.end_ns)):
            continue
        if id(array := window.array) not in worked_out:
            worked_out[id(array)] = VerticalReader(array), dict(_beam_sets(recipes, array))
        _add_window(survey, window, blocks, *worked_out[id(array)], rows, signals_ns)
    return survey


def _spread_windows(spans: Sequence[ArraySpan]) -> list[ArraySpan]:
    """Cut the spans into windows, of which any first few are spread over days and hours alike."""
    windows = [
        ArraySpan(each.array, *piece)
        for each in spans
        for piece in RangeSet([(each.start_ns, each.end_ns)]).pieces(WINDOW_NS)
    ]
    return [windows[n] for n in np.argsort(np.arange(len(windows)) * _GOLDEN_RATIO % 1)]


def _beam_sets(recipes: Sequence[Recipe], array: Array) -> Iterator[tuple[int, BeamSet]]:
    """Work the recipes out for an array, which in another epoch may lack what they need."""
    for number, recipe in enumerate(recipes):
        try:
            with unheard():
                beams = BeamSet(recipe, array)
        except InputError:
            continue
        yield number, beams


def _add_window(
    survey: NoiseSurvey,
    window: ArraySpan,
    blocks: Sequence[SampleBlock],
    reader: VerticalReader,
    beam_sets: dict[int, BeamSet],
    rows: dict[FamilyKey, int],
    signals_ns: RangeSet,
) -> None:
    grid = reader.grid
    start_ns, end_ns = min(b.start_ns for b in blocks), max(b.end_ns for b in blocks)
    block_ticks, tick = grid.ticks(BLOCK_S), grid.samples_per_tick
    first_tick = nearest_sample(start_ns, grid.rate_hz) // tick
    count = (nearest_sample(end_ns, grid.rate_hz) // tick - first_tick) // block_ticks
    if count < 1 or 0 not in beam_sets:
        return
    peaks = np.zeros((len(rows), count))
    for number, beams in beam_sets.items():
        own = [rows[family_key(number, beams.beams[each])] for each in beams.first_beams]
        scores = _scores(beams, blocks, first_tick, count * block_ticks)
        scores = scores.reshape(len(own), count, block_ticks)
        peaks[own] = scores.max(axis=2) * scores.all(axis=2)
    edges_ns = [
        span_ns((first_tick + each * block_ticks) * tick, grid.rate_hz) for each in range(count + 1)
    ]
    survey.block_s = block_ticks * tick / float(grid.rate_hz)
    is_default = [key[0] == 0 for key in rows]
    is_signal = _signal_blocks(peaks[is_default].max(axis=0), survey.block_s)
    is_signal |= [signals_ns.overlaps(*edges) for edges in pairwise(edges_ns)]
    has_data = peaks.any(axis=0) & (np.arange(count) * survey.block_s >= _WARM_UP_S)
    is_quiet = has_data & ~is_signal
    survey.signal_s += survey.block_s * float((has_data & is_signal).sum())
    if not is_quiet.any():
        return
    survey.peaks = np.hstack([survey.peaks, peaks[:, is_quiet]])
    survey.windows.append(window)
    for each in np.flatnonzero(is_quiet):
        survey.quiet_ns.add(edges_ns[each], edges_ns[each + 1])
    parts = math.ceil(count * survey.block_s / _SPECTRUM_S)
    for part in np.array_split(np.arange(count), parts):
        samples = reader.read(blocks, first_tick + part[0] * block_ticks, len(part) * block_ticks)
        if piece := spectrum_piece(reader, samples, ~is_signal[part].repeat(block_ticks * tick)):
            survey.pieces.append(piece)


def _scores(beams: BeamSet, blocks: Sequence[SampleBlock], first_tick: int, ticks: int) -> Floats:
    """Return each family's best STA/LTA at each tick, as a share of the recipe's threshold."""
    aligner, pipeline = BlockAligner(beams.array), BeamPipeline(beams, first_tick, 1)
    for block in blocks:
        aligner.add(block)
    history, parts = pipeline.bank.scores, []
    lag_ticks = first_tick - history.stop
    while (done := history.stop) < first_tick + ticks:
        pipeline.advance(aligner, beams.grid.ticks(_STRETCH_S))
        parts.append(history.between(done, history.stop).astype(np.float64))
    return np.hstack(parts)[:, lag_ticks : lag_ticks + ticks]


def _signal_blocks(scores: Floats, block_s: float) -> NDArray[np.bool_]:
    """Mark the blocks around the scores that noise does not reach, with their codas."""
    is_signal = np.zeros(len(scores), np.bool_)
    before = math.ceil(_BEFORE_SIGNAL_S / block_s)
    for at in np.flatnonzero(scores >= MARGINAL):
        is_signal[max(at - before, 0) : at + math.ceil(coda_s(scores[at]) / block_s)] = True
    return is_signal
