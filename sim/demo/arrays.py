"""The array that a demo runs on: SPITS with synthetic earthquakes, or a recording's."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random

from ndc.detection import sensors_for
from ndc.scaffold import inventory_of, station_name
from sim.demo.recording import Recording, fit_to_gcf
from sim.demo.rig import Array
from sim.digitizers.kinds import Kind, fit_digitizers
from sim.ground import Event
from station.errors import InputError
from station.geometry import Sensor
from station.inventory import read_sensors
from station.spits import spits_sensors
from station.times import SECOND_NS
from station.waveforms import read_waveforms


def spits(kind: Kind) -> Array:
    sensors = spits_sensors()
    digitizers = fit_digitizers(kind, [sensor.channel for sensor in sensors])
    return Array("SPITS", sensors, inventory_of(sensors), digitizers)


def earthquakes(first_ns: int) -> Iterator[Event]:
    """One every minute or two, from all round."""
    random, time_ns = Random(1), first_ns
    while True:
        yield Event(time_ns, random.uniform(0, 360), random.uniform(70, 220), random.uniform(5, 20))
        time_ns += random.randrange(80, 120) * SECOND_NS


def recorded(kind: Kind, waveforms: Sequence[Path], inventory: Path) -> tuple[Array, Recording]:
    listed = read_sensors(inventory)
    recording = fit_to_gcf(read_waveforms(waveforms))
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
    digitizers = fit_digitizers(kind, channels, recording.gps_rollovers)
    return Array(station_name(channels), sensors, inventory.read_bytes(), digitizers), recording
