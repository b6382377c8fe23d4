"""Where the checks get their samples: files, a concentrator's buffer, or digitizers, live."""

import statistics
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Annotated

from pydantic import Field

from concentrator.inversions import Inversions
from concentrator.settings import ConcentratorSettings
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from fieldkit.listening import record
from fieldkit.raw_files.decoding import without_repeats
from framestore import FrameReader
from framestore.segment import scan_segment
from seismology.waveforms.files import WaveformSource, read_rescaled
from station.channels import ChannelId, cd11_codes
from station.errors import ArgumentError, FormatError, InputError
from station.renaming import Renames
from station.runtime.disk import Disk
from station.runtime.logs import logger, warn
from station.runtime.problems import Problems
from station.runtime.settings import Settings, load_settings, read_toml
from station.samples import SampleBlock, join
from station.status import Flag
from station.times import DAY_NS, MINUTE_NS, iso

_BUFFER_MINUTES = 60
_LIVE_MINUTES = 30
_GIVE_UP_AFTER_S = 20


class _ProbedSettings(Settings):
    """A configuration with only `[[digitizer]]` tables, as `probe` prints it."""

    digitizers: Annotated[list[DigitizerSettings], Field(alias="digitizer", min_length=1)]


def load_blocks(
    paths: WaveformSource,
    minutes: float | None = None,
    listed: Collection[ChannelId] = (),
    renames: Renames | None = None,
) -> tuple[list[SampleBlock], dict[ChannelId, float]]:
    """Load the samples to check, and the factor for each channel that is not in counts.

    `paths` are waveform files or one TOML file. A concentrator's stands for its buffer, and one
    with only `[[digitizer]]` tables for those digitizers, which are then recorded live. That is
    refused if channels are `listed` and none of theirs is. `minutes` keeps only the latest.
    """
    if minutes is not None and not (isinstance(minutes, Real) and 0 < minutes < 1e7):
        raise ArgumentError(
            "minutes", f"is {minutes!r}; it must be above zero and below ten million"
        )
    renames = renames or Renames()
    configs = [path for path in paths if isinstance(path, Path) and path.suffix.lower() == ".toml"]
    if configs and len(paths) > 1:
        raise InputError(f"{configs[0]}: a configuration cannot be mixed with other sources")
    scales: dict[ChannelId, float] = {}
    if not configs:
        blocks, scales = read_rescaled(paths, renames)
        if minutes is not None:
            end_ns = max(block.end_ns for block in blocks)
            blocks = _between(blocks, end_ns - round(minutes * MINUTE_NS), end_ns)
    else:
        if "station" in read_toml(configs[0]):
            settings = load_settings(configs[0], ConcentratorSettings)
            blocks = read_buffer(settings, minutes or _BUFFER_MINUTES)
        else:
            blocks = _record_live(configs[0], minutes or _LIVE_MINUTES, listed, renames)
        blocks = [replace(each, channel=renames.channel(str(each.channel))) for each in blocks]
    renames.tell_of_unused()
    return blocks, scales


def _between(blocks: Sequence[SampleBlock], start_ns: int, end_ns: int) -> list[SampleBlock]:
    parts = (block.between(start_ns, end_ns) for block in blocks)
    return [part for part in parts if len(part)]


def read_buffer(
    settings: ConcentratorSettings, minutes: float, disk: Disk | None = None
) -> list[SampleBlock]:
    """Read the latest minutes of samples from a concentrator's frame store.

    Runs are broken where a calibration starts or ends, so that its flag marks only itself.
    """
    disk = disk or Disk()
    reader = FrameReader(disk, settings.store)
    numbers = reader.layout.segment_numbers()[-2:]
    entries = [each for number in numbers for each in scan_segment(reader.layout, number).entries]
    ends_ns = [entry.end_ns for entry in entries[-50:]]
    if not ends_ns:
        raise InputError(f"{settings.store}: holds no frames yet; let the concentrator run a while")
    # The last frames may be resent ones, or come from a wrong clock.
    end_ns = max(each for each in ends_ns if each < statistics.median_low(ends_ns) + DAY_NS)
    changes_ns = Inversions(disk, settings.store, Problems(settings.station)).changes_ns()
    start_ns = end_ns - round(minutes * MINUTE_NS)
    if within_ns := [each for each in changes_ns if start_ns < each < end_ns]:
        start_ns = max(within_ns)
        warn(f"using the data since {iso(start_ns)}, when a channel's sign was changed")
    networks = {cd11_codes(channel): channel.network for channel in settings.recorded}
    blocks = []
    for stored in reader.between(start_ns, end_ns):
        for each in stored.body.readable():
            if (network := networks.get(each.codes)) is not None:
                with suppress(FormatError):
                    blocks.append(each.to_block(network))
    if not (runs := _joined(_between(blocks, start_ns, end_ns))):
        raise InputError(f"{settings.store}: its last {minutes:g} minutes hold no samples")
    return runs


def _record_live(
    path: Path, minutes: float, listed: Collection[ChannelId], renames: Renames
) -> list[SampleBlock]:
    drivers = [make_driver(table) for table in load_settings(path, _ProbedSettings).digitizers]
    names = [renames.channel(str(name)) for driver in drivers for name in driver.streams.values()]
    if listed and names and not any(name in listed for name in names):
        raise InputError(
            f"{path}: none of its channels is in the inventory: it has {names[0]}, where the "
            f"inventory has ids such as {min(listed)}; change them under streams"
        )
    told_minutes = -1

    def progress(seconds: float) -> None:
        nonlocal told_minutes
        if seconds // 60 > told_minutes:
            told_minutes += 1
            logger.info(
                "recording: %d of %g minutes; Ctrl-C checks what has come", told_minutes, minutes
            )
        may_send = any(d.is_connected or d.listeners or d.blocks for d in drivers)
        if seconds > _GIVE_UP_AFTER_S and not may_send:
            raise InputError(f"{path}: {drivers[0].problems.latest}".removesuffix("; trying again"))

    blocks = record(drivers, minutes * 60, progress)
    for driver in drivers:
        for message in driver.problems.advice.values():
            warn(f"{driver.name}: {message}")
    if not blocks:
        cause = next((d.problems.latest for d in drivers if d.problems.latest), "silence")
        raise InputError(f"{path}: no samples came: {cause}")
    return _joined(blocks)


def _joined(blocks: Sequence[SampleBlock]) -> list[SampleBlock]:
    distinct = list(without_repeats(blocks))
    runs = join(block for block in distinct if Flag.CALIBRATING not in block.status.flags)
    runs += join(block for block in distinct if Flag.CALIBRATING in block.status.flags)
    return sorted(runs, key=lambda run: (run.channel, run.start_ns))
