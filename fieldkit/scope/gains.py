"""What turns a channel's counts into ground motion: metadata, built-in models or a typed gain."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from fieldkit.calibration import Calibration, FlatTo, Nominal, fit_calibration
from fieldkit.calibration.fitting import fit_unlisted
from fieldkit.calibration.inputs import listed_nominal
from fieldkit.inventory.models import DIGITIZERS, SENSORS, DigitizerModel, SensorModel, find_model
from seismology.numerics import Floats
from seismology.responses import Knowledge, Response, Responses
from seismology.sensors.stand_ins import stand_ins
from seismology.spectra import counts_per_m_s2
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.gains import is_seismometer
from station.metadata.inventory import parse_stationxml, read_sensors
from station.samples import SampleBlock
from station.times import iso

_Model = TypeVar("_Model", SensorModel, DigitizerModel)


class KnownGain(NamedTuple):
    """A channel's counts for 1 m/s² at any frequencies, and where that knowledge comes from."""

    at: Callable[[Floats], Floats]
    source: str
    model: SensorModel | None = None


def chosen_gain(
    sensor: str | None, digitizer: str | None, counts: float | None, is_acceleration: bool = False
) -> KnownGain | None:
    """Return the gain of two named models, or of typed counts for 1 m/s or 1 m/s², if given."""
    if counts is not None:
        if sensor or digitizer:
            raise InputError("give either a gain, or a sensor and a digitizer")
        if not 1 <= counts <= 1e15:
            raise InputError("a gain is the counts for 1 m/s or for 1 m/s², such as 6e8")
        unit, power = ("m/s²", 0) if is_acceleration else ("m/s", 1)
        source = f"{counts:g} counts/({unit}) as typed, which is wrong beyond the sensor's corners"
        return KnownGain(lambda hz: counts / (math.tau * hz) ** power, source)
    if not sensor and not digitizer:
        return None
    ours, theirs = _model("sensor", sensor, SENSORS), _model("digitizer", digitizer, DIGITIZERS)
    flat, power = ours.gain / theirs.uv_per_count * 1e6, int(ours.unit == "M/S")
    return KnownGain(
        lambda hz: flat * np.array([ours.relative_gain(f) for f in hz]) / (math.tau * hz) ** power,
        f"nominal {ours.name} at {ours.figures.partition(' from')[0]} "
        f"and {theirs.name} at {theirs.figures}",
        ours,
    )


def _model(kind: str, name: str | None, models: Sequence[_Model]) -> _Model:
    if name is None or (model := find_model(name, models)) is None:
        cause = f"the {kind} is needed too" if name is None else f"{name!r} is no built-in {kind}"
        raise InputError(f"{cause}; name one of {', '.join(each.name for each in models)}")
    return model


class ScopeGains:
    """Each channel's gain: as the engineer has chosen it, or else as the inventory lists it."""

    def __init__(self, inventory: Path | None = None) -> None:
        self.chosen: dict[ChannelId, KnownGain | None] = {}
        self._inventory = inventory
        if inventory is not None:
            document = parse_stationxml(inventory)
            self._sensors = read_sensors(document, name=inventory)
            self._responses = Responses(document)

    def of(self, block: SampleBlock) -> KnownGain | str:
        """Return the gain that applies to a block, or else why none is known."""
        if not is_seismometer(block.channel.channel):
            return f"{block.channel.channel} is not a seismometer's channel"
        if chosen := self.chosen.get(block.channel):
            return chosen
        if self._inventory is None:
            return "the gain is not known"
        name = self._inventory.name
        channel = stand_ins([block], self._sensors).get(block.channel, block.channel)
        listed = [s for s in self._sensors if s.channel == channel and s.is_active(block.start_ns)]
        if not listed:
            return f"{name} does not list {channel} on {iso(block.start_ns)[:10]}"
        response, nm_per_count = self._responses.of(listed[-1]), listed[-1].nm_per_count
        if not (response and nm_per_count):
            return f"{name} has no gain for {channel}"
        if response.knowledge is Knowledge.ONE_FREQUENCY:
            return f"{name} has the gain only at {response.stated_hz:g} Hz"
        source = f"the response in {name}"
        if response.knowledge is Knowledge.FLAT:
            source = f"the gain in {name}, which is wrong beyond the sensor's corners"
        return KnownGain(lambda hz: counts_per_m_s2(response, nm_per_count, hz), source)

    def fit(self, inputs: Sequence[SampleBlock], outputs: Sequence[SampleBlock]) -> Calibration:
        """Fit a calibration, and judge its period and damping if the nominal ones are known.

        The gain is not judged, since that takes the coil's constant.
        """
        chosen, nominal = self.chosen.get(outputs[0].channel), None
        if chosen and (model := chosen.model):
            flat_to = FlatTo.VELOCITY if model.unit == "M/S" else FlatTo.ACCELERATION
            upper = Response(0, tuple(model.poles[2:])) if model.upper_corner_hz else None
            nominal = Nominal(None, model.period_s, model.damping, flat_to, upper)
        elif self._inventory is not None:
            with suppress(InputError):  # It is then measured, and says that it was not judged.
                nominal = replace(listed_nominal(self._inventory, outputs[0]), gain=None)
        if nominal is None:
            return fit_unlisted(inputs, outputs)
        return fit_calibration(inputs, outputs, nominal)
