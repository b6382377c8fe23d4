"""A channel's chain of sensor, preamplifier and digitizer, and the response that it makes."""

import copy
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from obspy.core import inventory as stationxml

from fieldkit.inventory.response_files import read_response
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.gains import channel_gain
from station.metadata.stages import as_listed, factors_reverse, normalised, output_rate_hz
from station.metadata.units import motion_unit, unit_name


@dataclass(frozen=True)
class Chain:
    """A response in its three parts, each a list of ObsPy's stages, and the instruments' names."""

    sensor: list[Any] = field(default_factory=list)
    amplifier: list[Any] = field(default_factory=list)
    """All between the sensor's volts and the converter."""
    digitizer: list[Any] = field(default_factory=list)
    sensor_equipment: Any = None
    digitizer_equipment: Any = None
    listed_rate_hz: float | None = None
    """The rate of the channel in the file that the digitizer is from."""

    @classmethod
    def of(cls, channel: Any) -> "Chain":
        """Split the response of ObsPy's Channel. A part that it does not describe is empty."""
        stages = _with_true_factors(channel.response) if channel.response else []
        outputs = [unit_name(stage.output_units) for stage in stages]
        digital = outputs.index("COUNTS") if "COUNTS" in outputs else len(stages)
        takes_volts = stages and unit_name(stages[0].input_units) in ("V", "")
        first = 0 if takes_volts else outputs.index("V") + 1 if "V" in outputs[:digital] else None
        if first is None:  # One stage may go from the ground to counts.
            return cls(stages, [], [], channel.sensor, channel.data_logger)
        parts = stages[:first], stages[first:digital], stages[digital:]
        return cls(*parts, channel.sensor, channel.data_logger)

    @classmethod
    def read(cls, name: str, folder: Path, channel: ChannelId, time_ns: int) -> "Chain":
        """Read a chain, or a part of one, from a file, which then names the instruments too."""
        listed = read_response(name, folder, channel, time_ns)
        named = stationxml.Equipment(description=Path(name).name)
        chain = cls.of(listed)
        if chain.has_sensor and chain.has_digitizer:
            for kind, text in channel_gain(listed).faults:
                if kind == "sensitivity":
                    raise InputError(f"{folder / name}: {text}")
        return replace(
            chain,
            sensor_equipment=_model_only(listed.sensor) or named,
            digitizer_equipment=_model_only(listed.data_logger) or named,
            listed_rate_hz=float(listed.sample_rate or 0) or None,
        )

    @property
    def stages(self) -> list[Any]:
        """All the stages, in order."""
        return [*self.sensor, *self.amplifier, *self.digitizer]

    @property
    def has_sensor(self) -> bool:
        """Whether there is a sensor, and not the stand-in that a library's digitizers have."""
        return any(
            getattr(each, "poles", None) or abs(each.stage_gain or 1) != 1 for each in self.sensor
        )

    @property
    def has_digitizer(self) -> bool:
        """Whether there is a digitizer, and not the stand-in that a library's sensors have."""
        return gain_of(self.digitizer) != 1 or (
            len(self.stages) > 0 and unit_name(self.stages[-1].output_units) == "COUNTS"
            and not self.digitizer
        )  # fmt: skip

    @property
    def rate_hz(self) -> float | None:
        """The rate at which the digitizer gives samples, if its file or its stages tell."""
        if self.listed_rate_hz:
            return self.listed_rate_hz
        last = next((s for s in reversed(self.stages) if s.decimation_input_sample_rate), None)
        return last and float(last.decimation_input_sample_rate / (last.decimation_factor or 1))

    def serves(self, rate_hz: float) -> bool:
        """Tell whether the chain can give a rate. One without digital filters can give any."""
        has_filters = output_rate_hz(self.stages) is not None
        return not has_filters or math.isclose(rate_hz, self.rate_hz or rate_hz, rel_tol=1e-3)

    def response(self, rate_hz: float) -> Any:
        """Make ObsPy's Response, with the sensitivity that the stages give."""
        stages = copy.deepcopy(self.stages)
        unit, is_digital = stages[0].input_units, False
        for number, stage in enumerate(stages, 1):
            stage.stage_sequence_number = number
            if number > 1 and type(stage) is stationxml.ResponseStage:
                stage.input_units = stage.output_units = "COUNTS" if is_digital else "V"
            is_digital |= unit_name(stage.output_units) == "COUNTS"
        frequency_hz = min(stages[0].stage_gain_frequency or 1.0, rate_hz / 4)
        sign = math.copysign(1, math.prod(stage.stage_gain or 1 for stage in stages))
        sign *= -1 if factors_reverse(stages) else 1
        value = sign * gain_of(stages) * float(abs(normalised(stages, frequency_hz)[0]))
        if not 1e-6 < abs(value) < 1e16 or not all(stage.stage_gain for stage in stages):
            raise InputError("the stages give no usable sensitivity; check their gains")
        sensitivity = stationxml.InstrumentSensitivity(value, frequency_hz, unit, "COUNTS")
        return stationxml.Response(instrument_sensitivity=sensitivity, response_stages=stages)

    def channel_letters(self, rate_hz: float) -> str:
        """Return the band and instrument letters that SEED gives this chain at a rate."""
        first = self.sensor[0]
        unit, poles = motion_unit(first.input_units), getattr(first, "poles", [])
        if unit is None:
            raise InputError(f"the sensor takes {first.input_units}; name its channels in full")
        scale = math.tau if "HERTZ" in getattr(first, "pz_transfer_function_type", "") else 1
        is_accelerometer = unit[1] == 2 and 0 not in getattr(first, "zeros", [])
        is_broad = is_accelerometer or any(abs(pole) * scale <= math.tau / 9.9 for pole in poles)
        bands = [(1000, "GF"), (250, "DC"), (80, "EH"), (10, "SB"), (1.01, "MM"), (0.5, "LL")]
        band = next((pair[is_broad] for least_hz, pair in bands if rate_hz >= least_hz), "V")
        return band + ("N" if is_accelerometer else "H")


def refuse_impossible_gain(channel: Any) -> None:
    """Raise InputError if no instrument has the gain of ObsPy's Channel."""
    for kind, text in channel_gain(channel).faults:
        if kind == "gain":
            raise InputError(f"{text.partition(', so ')[0]}; check the figures and their units")


def gain_of(stages: list[Any]) -> float:
    """Return the size of the product of the stages' gains."""
    return float(abs(math.prod(stage.stage_gain or 1 for stage in stages)))


def _with_true_factors(response: Any) -> list[Any]:
    """Return a response's stages, with each set of poles scaled to one at its gain's frequency.

    Programs differ on whether they believe a wrong normalisation factor. The file's own
    sensitivity tells whether it was meant as a part of the gain.
    """
    stages, stated = copy.deepcopy(response.response_stages), response.instrument_sensitivity
    is_meant = False
    if stated and stated.value and stated.frequency:
        by_gains, by_factors = (
            abs(gain_of(stages) * abs(shape(stages, stated.frequency)[0] / stated.value) - 1)
            for shape in (normalised, as_listed)
        )
        is_meant = by_factors < 0.05 < by_gains
    for stage in (each for each in stages if getattr(each, "poles", None)):
        size = float(abs(as_listed([stage], stage.stage_gain_frequency or 0)[0]))
        is_off = 0 < size < math.inf and abs(size - 1) > 0.01
        if is_off and (is_meant or stage.normalization_frequency == stage.stage_gain_frequency):
            stage.normalization_factor = (stage.normalization_factor or 1) / size
            stage.normalization_frequency = stage.stage_gain_frequency or 0
            stage.stage_gain = (stage.stage_gain or 1) * (size if is_meant else 1)
    return list(stages)


def _model_only(equipment: Any) -> Any:
    """Return an instrument's names, without what belongs to the one unit that a file describes."""
    if equipment is None or not (equipment.model or equipment.description or equipment.type):
        return None
    if equipment.description == "The sensor name":  # The NRL's placeholder.
        return None
    keys = "type", "description", "manufacturer", "model"
    return stationxml.Equipment(**{key: getattr(equipment, key) for key in keys})
