"""Finding a calibration's channels, and the sensor's nominal response in an inventory."""

from collections.abc import Sequence
from pathlib import Path

from fieldkit.calibration.model import Nominal
from seismology.responses import Responses
from seismology.sensors.stand_ins import stand_ins
from station.errors import InputError
from station.metadata.inventory import read_sensors
from station.samples import SampleBlock
from station.times import iso


def pick_channel(blocks: Sequence[SampleBlock], name: str) -> list[SampleBlock]:
    """Return the blocks of the channel with this id, or the only one that ends so, as in HHZ."""
    ids = list(dict.fromkeys(str(block.channel) for block in blocks))
    matching = [each for each in ids if f".{each.upper()}".endswith(f".{name.upper()}")]
    if len(matching) != 1:
        problem = "names several channels" if matching else "is not in the data, which hold"
        raise InputError(f"{name} {problem}: {', '.join(matching or ids)}")
    return [block for block in blocks if str(block.channel) == matching[0]]


def listed_nominal(inventory: Path, output: SampleBlock) -> Nominal:
    """Read the output channel's nominal response from an inventory, at the data's time.

    The gain is in counts per m/s or per m/s².
    """
    sensors, time_ns = read_sensors(inventory, [output]), output.start_ns
    channel = stand_ins([output], sensors).get(output.channel, output.channel)
    epochs = [s for s in sensors if s.channel == channel and s.is_active(time_ns)]
    if not epochs:
        raise InputError(f"{inventory}: does not list {channel} at {iso(time_ns)}")
    sensor = epochs[-1]
    shape = Responses(inventory).analogue.get((channel, sensor.start_ns))
    nominal = shape and Nominal.from_shape(shape, sensor.nm_per_count)
    if not nominal:
        raise InputError(
            f"{inventory}: {channel} has no poles and zeros of a damped oscillator; "
            "give --period-s, --damping, --gain and --flat-to instead"
        )
    return nominal
