"""The array that a demo runs on: a built-in one, the network's, or a recording's."""

from collections.abc import Sequence
from pathlib import Path

from fieldkit.inventory.document import as_stationxml
from fieldkit.scaffold import station_name
from seismology.arrays.selection import sensors_for
from seismology.waveforms.files import read_waveforms
from sim.demo.recording import FittedRecording, fit_recording
from sim.demo.station import DemoArray
from sim.digitizers.kinds import DigitizerKind, fit_digitizers
from sim.network.arrays import network_arrays, network_digitizers
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.metadata.inventory import read_sensors
from station.metadata.presets import Preset
from station.metadata.writing import stationxml_of
from station.renaming import Renames


def built_in(kind: DigitizerKind, preset: Preset = Preset.SPITS) -> DemoArray:
    """Return a built-in array, with a digitizer of one kind at each site."""
    sensors = preset.sensors()
    digitizers = fit_digitizers(kind, {sensor.channel: sensor.rate_hz for sensor in sensors})
    return DemoArray(str(preset), sensors, simulated_inventory(sensors), digitizers)


def simulated_inventory(sensors: Sequence[Sensor]) -> bytes:
    """Return StationXML with the simulated sensors' response, which magnitudes need."""
    return stationxml_of(sensors, flat_to_acceleration=True)


def of_network() -> list[DemoArray]:
    """Return the four arrays of the network."""
    return [
        DemoArray(name, sensors, simulated_inventory(sensors), network_digitizers(name, sensors))
        for name, sensors in network_arrays().items()
    ]


def recorded(
    kind: DigitizerKind, waveforms: Sequence[Path], inventory: Path, renames: Renames
) -> tuple[DemoArray, FittedRecording]:
    """Read a recording, and return the array that made it and the recording fitted to `kind`."""
    listed = read_sensors(inventory)
    recording = fit_recording(read_waveforms(waveforms, renames), kind)
    renames.tell_of_unused()
    sensors = sensors_for(listed, recording.blocks)
    if not sensors:
        example = recording.blocks[0].channel
        raise InputError(
            f"{inventory}: lists no channel of the recording, such as {example}, at its time"
        )
    rates_hz = {block.channel: block.rate_hz for block in recording.blocks}
    if unlisted := sorted(rates_hz.keys() - {sensor.channel for sensor in sensors}):
        names = ", ".join(map(str, unlisted))
        recording.notes.append(f"not in the inventory, and so only archived: {names}")
        sensors += [Sensor(channel, 0, 0, 0, rates_hz[channel]) for channel in unlisted]
    channels = [sensor.channel for sensor in sensors]
    digitizers = fit_digitizers(kind, rates_hz, recording.gps_rollovers)
    return DemoArray(
        station_name(channels), sensors, as_stationxml(inventory), digitizers
    ), recording
