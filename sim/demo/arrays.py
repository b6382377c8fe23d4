"""The array that a demo runs on: a built-in one with synthetic earthquakes, or a recording's."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from random import Random

from fieldkit.inventory.document import as_stationxml
from fieldkit.scaffold import station_name
from seismology.arrays.selection import sensors_for
from seismology.waveforms.files import read_waveforms
from sim.demo.recording import FittedRecording, fit_recording
from sim.demo.testbed import DemoArray
from sim.digitizers.kinds import DigitizerKind, fit_digitizers
from sim.ground import GroundMotion, SimulatedEvent
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.metadata.inventory import read_sensors
from station.metadata.presets import Preset
from station.metadata.writing import stationxml_of
from station.renaming import Renames
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS


def built_in(kind: DigitizerKind, preset: Preset = Preset.SPITS) -> DemoArray:
    """Return a built-in array, with a digitizer of one kind at each site."""
    sensors = preset.sensors()
    digitizers = fit_digitizers(kind, {sensor.channel: sensor.rate_hz for sensor in sensors})
    return DemoArray(str(preset), sensors, simulated_inventory(sensors), digitizers)


def simulated_inventory(sensors: Sequence[Sensor]) -> bytes:
    """Return StationXML with the simulated sensors' response, which magnitudes need."""
    return stationxml_of(sensors, flat_to_acceleration=True)


def earthquakes(first_ns: int) -> Iterator[SimulatedEvent]:
    """Yield regional earthquakes for ever, one every minute or two, from all directions."""
    random, time_ns = Random(1), first_ns
    while True:
        backazimuth_deg, distance_km = random.uniform(0, 360), random.uniform(70, 220)
        yield SimulatedEvent(time_ns, backazimuth_deg, distance_km, random.uniform(5, 20))
        time_ns += random.randrange(80, 120) * SECOND_NS


async def generate_motion(
    sensors: Sequence[Sensor], digitize: Callable[[Sequence[SampleBlock]], None], since_ns: int
) -> None:
    """Pass ground motion to `digitize` in real time, for ever, with an earthquake in a moment."""
    done_ns = since_ns // SECOND_NS * SECOND_NS
    coming = earthquakes(time.time_ns() + 5 * SECOND_NS)
    ground = GroundMotion(sensors, 1, [next(coming)])
    while True:
        now_ns = time.time_ns() // SECOND_NS * SECOND_NS
        # A laptop that was asleep has recorded nothing meanwhile.
        done_ns = max(done_ns, now_ns - 2 * MINUTE_NS)
        while ground.events[-1].p_time_ns < now_ns + MINUTE_NS:
            ground.events = [*ground.events[-5:], next(coming)]
        digitize(ground.blocks(done_ns, now_ns))
        done_ns = max(done_ns, now_ns)
        await asyncio.sleep(1 - time.time() % 1)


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
