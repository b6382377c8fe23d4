"""Which channels record a calibration."""

from dataclasses import replace

from concentrator.settings import ConcentratorSettings
from drivers.commands import Command
from drivers.guralp.base import is_calibration_stream
from drivers.registry import make_driver
from station.channels import ChannelId
from station.errors import InputError


def calibration_channels(
    settings: ConcentratorSettings, digitizer: str, command: Command
) -> tuple[ChannelId, list[ChannelId]]:
    """Return the channel of the coil's signal and those that respond to it, or raise InputError."""
    tables = {table.name: table for table in settings.digitizers}
    if digitizer not in tables:
        raise InputError(f"there is no digitizer {digitizer!r}, only {', '.join(tables)}")
    if not tables[digitizer].driver.startswith("guralp"):
        raise InputError(
            f"{digitizer} takes no commands; record a calibration, and use 'calibrate fit'"
        )
    if cause := make_driver(tables[digitizer]).no_commands_because:
        raise InputError(f"{digitizer} takes no commands: {cause}")
    streams = tables[digitizer].streams
    components = "ZNE" if command.component == "ALL" else command.component
    outputs = [channel for stream, channel in streams.items() if stream[-2] in components]
    if not outputs:
        raise InputError(f"--component: {digitizer} records no {command.component}")
    coils = [channel for stream, channel in streams.items() if is_calibration_stream(stream)]
    if not coils:
        stream, like = next(iter(streams)), outputs[0]
        name = replace(like, channel=f"{like.channel[0]}CZ")
        raise InputError(
            f"the calibration signal of {digitizer} is not recorded; add "
            f'"{stream[:-2]}C{stream[-1]}" = "{name}" to its streams, and reload'
        )
    return coils[0], outputs
