"""A known event's waveforms, with a window of its own on each channel."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import numpy as np

from seismology.beams.filters import Traces
from seismology.beams.recipe import Band
from seismology.correlation.filtering import filtered_runs
from seismology.waveforms.recording import Recording
from station.channels import ChannelId
from station.errors import InputError
from station.formats.tables import read_table
from station.renaming import Renames
from station.runtime.logs import warn
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS

TABLE = "templates.csv"

_LOWEST_HZ = 0.05
_LONGEST_NS = 30 * MINUTE_NS
# With fewer independent samples than twice this, noise often fits as well as a repeat.
_LEAST_CYCLES = 2.0
# With fewer, a coefficient of 0.9 does not reach the usual threshold by Fisher's z.
_FREEDOM_TO_STAND_OUT = 17


@dataclass(frozen=True, eq=False)
class TemplateWindow:
    """One unbroken, filtered part of a template, on one channel."""

    channel: ChannelId
    delay: int
    """Its start, in samples after the template's earliest sample."""
    samples: Traces
    scale: float
    """What its file's values were multiplied by."""

    @cached_property
    def freedom(self) -> float:
        """The number of its independent samples, from its bandwidth and how much of it is loud."""
        samples = self.samples.astype(np.float64)
        power = np.abs(np.fft.fft(samples, 2 * len(samples))) ** 2
        loud_share = min(1, 3 * np.mean(samples**2) ** 2 / np.mean(samples**4))
        return float(loud_share * power.sum() ** 2 / (power**2).sum() / 2)


@dataclass(frozen=True, slots=True, eq=False)
class Template:
    """A known event's filtered waveforms, to be searched for in other data."""

    name: str
    band: Band
    rate_hz: Fraction
    windows: tuple[TemplateWindow, ...]
    magnitude: float | None = None
    start_ns: int = 0
    """When its earliest sample was recorded, which tells by which sensors."""

    @property
    def channels(self) -> set[ChannelId]:
        """The channels that have at least one window."""
        return {window.channel for window in self.windows}

    @property
    def span(self) -> int:
        """The number of samples from the start of the first window to the end of the last."""
        return max(window.delay + len(window.samples) for window in self.windows)

    def freedom(self, present: Container[ChannelId]) -> float:
        """Return the degrees of freedom of the mean coefficient over the channels `present`.

        All sites may record the same wave, so they count as two at most.
        """
        used = [window for window in self.windows if window.channel in present]
        components = len({window.channel.channel[-1] for window in used})
        sites = min(2, len({window.channel.site for window in used}))
        count = min(len(used), components * sites)
        return count * sum(window.freedom for window in used) / max(len(used), 1)


def read_template(
    path: Path,
    band: Band,
    magnitude: float | None = None,
    stream: object = None,
    renames: Renames | None = None,
) -> Template:
    """Make a template from a waveform file, or from an ObsPy Stream that `path` only names."""
    recording = Recording.open(
        [path] if stream is None else stream, renames and renames.for_other_data()
    )
    extents = recording.extents
    start_ns, end_ns = min(e.start_ns for e in extents), max(e.end_ns for e in extents)
    if end_ns - start_ns > _LONGEST_NS:
        raise InputError(
            f"{path}: spans {(end_ns - start_ns) / MINUTE_NS:.0f} minutes, and a template at most "
            f"{_LONGEST_NS // MINUTE_NS}; cut it to the event"
        )
    blocks = recording.between(start_ns - SECOND_NS, end_ns + SECOND_NS)
    try:
        return make_template(path.stem, blocks, band, magnitude, recording.scales)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def make_template(
    name: str,
    blocks: Sequence[SampleBlock],
    band: Band,
    magnitude: float | None = None,
    scales: Mapping[ChannelId, float] | None = None,
) -> Template:
    """Filter sample blocks into a template, or raise InputError if none suits the band.

    Each unbroken run is a window, so a channel may have one for P and one for S.
    """
    if not _LOWEST_HZ <= band.low_hz < band.high_hz:
        raise InputError(f"the band must rise from {_LOWEST_HZ} Hz or more, as 2 to 8 does")
    fast_enough = [block for block in blocks if band.high_hz <= block.rate_hz / 2]
    if not fast_enough:
        highest_hz = float(max(block.rate_hz for block in blocks)) / 2
        raise InputError(f"the band must end at or below {highest_hz:g} Hz, which is half the rate")
    rates = Counter(block.rate_hz for block in fast_enough)
    rate_hz = max(rates, key=lambda rate: (rates[rate], rate))
    zero_ns = min(block.start_ns for block in blocks)
    least = _LEAST_CYCLES / (band.high_hz - band.low_hz) * rate_hz
    windows = tuple(
        TemplateWindow(block.channel, first, trace, (scales or {}).get(block.channel, 1.0))
        for block in blocks
        if band.low_hz < 0.4 * block.rate_hz
        for first, trace in filtered_runs(block, band, rate_hz, zero_ns)
        if len(trace) >= least and trace.any()
    )
    cause = "too short, flat, or too slow for the band"
    if not windows:
        raise InputError(f"every channel is {cause}")
    for channel in sorted({b.channel for b in blocks} - {w.channel for w in windows}):
        warn(f"template {name}: {channel} is {cause}; left out")
    template = Template(name, band, rate_hz, windows, magnitude, zero_ns)
    if template.freedom(template.channels) < _FREEDOM_TO_STAND_OUT:
        warn(f"template {name}: may be too short, in this band, to stand out from noise")
    return template


def read_template_folder(folder: Path, renames: Renames | None = None) -> list[Template]:
    """Read every template that a folder's `templates.csv` lists."""
    if not (folder / TABLE).is_file():
        raise InputError(f"{folder}: has no {TABLE}, with the columns file, low_hz and high_hz")
    templates: dict[str, Template] = {}
    for row in read_table(folder / TABLE, ["file", "low_hz", "high_hz"]):
        path = folder / row.text("file").replace("\\", "/")
        if not row.text("file") or path.stem in templates:
            raise row.error("file", "a waveform file with a name that no other has")
        magnitude = row.number("magnitude") if row.text("magnitude") else None
        band = Band(row.number("low_hz"), row.number("high_hz"))
        try:
            templates[path.stem] = read_template(path, band, magnitude, None, renames)
        except InputError as error:
            raise InputError(f"{row.place}: {error}") from None
    if not templates:
        raise InputError(f"{folder / TABLE}: lists no templates")
    return list(templates.values())
