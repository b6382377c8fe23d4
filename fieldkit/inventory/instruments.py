"""What a user says about a channel's instruments, and the chain that follows from it."""

import copy
import math
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from obspy.core import inventory as stationxml
from obspy.core.util.obspy_types import FloatWithUncertaintiesAndUnit

from fieldkit.inventory.chains import Chain, gain_of
from fieldkit.inventory.models import DIGITIZERS, SENSORS, DigitizerModel, SensorModel, find_model
from fieldkit.inventory.response_files import names_a_file
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.units import motion_unit

_SMALLEST_COUNT_UV = 1e-4


@dataclass(frozen=True)
class Instruments:
    """The names and figures that a row of the table or a command gives. The rest are None."""

    sensor: str | None = None
    digitizer: str | None = None
    response: str | None = None
    sensor_gain: float | None = None
    period_s: float | None = None
    damping: float | None = None
    preamp_gain: float | None = None
    uv_per_count: float | None = None
    rate_hz: float | None = None
    sensor_serial: str | None = None
    digitizer_serial: str | None = None
    folder: Path = field(default_factory=Path)
    """Where the names of files count from."""

    def __post_init__(self) -> None:
        for each in fields(self):
            if isinstance(value := getattr(self, each.name), float) and not 1e-6 < value < 1e7:
                raise InputError(f"{each.name} is {value:g}; it must be a positive number in range")
        if self.uv_per_count and self.uv_per_count < _SMALLEST_COUNT_UV:
            raise InputError(
                f"uv_per_count is {self.uv_per_count:g}, which no digitizer has; "
                "give it in microvolts, not volts"
            )
        if self.response and (self.sensor_gain or self.uv_per_count or self.preamp_gain):
            raise InputError("response gives the whole chain; leave out the gains beside it")

    def chain(self, channel: ChannelId, time_ns: int, old: Chain, old_rate_hz: float) -> Chain:
        """Return the chain in which these instruments replace those of an old one, if any."""
        if self.response:
            chain = self._whole(Chain.read(self.response, self.folder, channel, time_ns))
        else:
            chain = self._with_sensor(old, channel, time_ns)
            chain = self._with_digitizer(chain, channel, time_ns, self.rate_hz or old_rate_hz)
            chain = self._with_amplifier(chain)
        if self.rate_hz and not chain.serves(self.rate_hz):
            raise InputError(
                f"the digitizer's filters are for {chain.rate_hz:g} Hz, not {self.rate_hz:g} Hz; "
                "give its file for that rate"
            )
        return replace(
            chain,
            sensor_equipment=_with_serial(chain.sensor_equipment, self.sensor_serial),
            digitizer_equipment=_with_serial(chain.digitizer_equipment, self.digitizer_serial),
        )

    def _whole(self, chain: Chain) -> Chain:
        if not (chain.has_sensor and chain.has_digitizer):
            part = "sensor" if chain.has_sensor else "digitizer"
            raise InputError(f"{self.response} describes only a {part}; give it as the {part}")
        return replace(
            chain,
            sensor_equipment=_equipment(self.sensor) if self.sensor else chain.sensor_equipment,
            digitizer_equipment=_equipment(self.digitizer)
            if self.digitizer
            else chain.digitizer_equipment,
        )

    def _with_sensor(self, chain: Chain, channel: ChannelId, time_ns: int) -> Chain:
        if self.sensor and not names_a_file(self.sensor, self.folder):
            model = self._sensor_model(self.sensor)
            equipment = _equipment(model.name, model.manufacturer, model.figures)
            return replace(chain, sensor=[_sensor_stage(model)], sensor_equipment=equipment)
        if self.period_s or self.damping:
            raise InputError("a period or a damping needs the sensor's model, and not a file")
        if self.sensor:
            found = Chain.read(self.sensor, self.folder, channel, time_ns)
            if not (found.has_sensor and (found.digitizer or not found.has_digitizer)):
                raise InputError(f"{self.sensor} describes no sensor that gives volts")
            # In a sensor's own file, all that is analogue is the sensor's.
            stages = found.sensor + ([] if found.has_digitizer else found.amplifier)
            if found.has_digitizer and not self.digitizer and not chain.digitizer:
                raise InputError(f"{self.sensor} has a digitizer too; give it as the response")
            chain = replace(chain, sensor=stages, sensor_equipment=found.sensor_equipment)
        if not chain.sensor:
            raise InputError("the sensor is not described; give its model or its file")
        if self.sensor_gain:
            # The stage's own gain may be for a frequency below the flat part.
            factor = self.sensor_gain / _flat_gain(chain.sensor[0])
            factor = 1.0 if math.isclose(factor, 1, rel_tol=1e-4) else factor
            equipment = copy.deepcopy(chain.sensor_equipment)
            if equipment and equipment.model and " V/(" in (equipment.description or ""):
                equipment.description = equipment.model
            chain = replace(chain, sensor=scaled(chain.sensor, factor), sensor_equipment=equipment)
        return chain

    def _sensor_model(self, name: str) -> SensorModel:
        given = {"gain": self.sensor_gain, "period_s": self.period_s, "damping": self.damping}
        figures: dict[str, Any] = {key: value for key, value in given.items() if value}
        if model := find_model(name, SENSORS):
            return replace(model, **figures)
        if len(figures) < len(given):
            raise InputError(
                f"the sensor {name!r} is no file, nor one of {', '.join(m.name for m in SENSORS)}; "
                "name its RESP or StationXML file, or give sensor_gain in V/(m/s), period_s "
                "and damping"
            )
        return SensorModel(name, None, unit="M/S", **figures)

    def _with_digitizer(
        self, chain: Chain, channel: ChannelId, time_ns: int, rate_hz: float
    ) -> Chain:
        if self.digitizer:
            if (old_gain := gain_of(chain.amplifier)) != 1 and not self.preamp_gain:
                raise InputError(
                    f"there is a gain of {old_gain:g} before the old digitizer; "
                    "give the preamplifier's gain from now on, which is 1 for none"
                )
            new = self._new_digitizer(self.digitizer, channel, time_ns, rate_hz)
            chain = replace(new, sensor=chain.sensor, sensor_equipment=chain.sensor_equipment)
        elif len(chain.digitizer) == 1 and len(getattr(chain.digitizer[0], "numerator", "..")) < 2:
            stage = copy.deepcopy(chain.digitizer[0])
            if self.rate_hz:  # A converter without filters serves for any rate.
                stage.decimation_input_sample_rate = stationxml.Frequency(self.rate_hz)
                stage.decimation_factor, stage.decimation_offset = 1, 0
                stage.decimation_delay = stage.decimation_correction = (
                    FloatWithUncertaintiesAndUnit(0)
                )
            chain = replace(chain, digitizer=[stage])
        if not chain.digitizer:
            raise InputError("the digitizer is not described; give its model or its file")
        if self.uv_per_count:
            factor = 1e6 / self.uv_per_count / gain_of(chain.digitizer)
            chain = replace(chain, digitizer=scaled(chain.digitizer, factor))
        return chain

    def _new_digitizer(self, name: str, channel: ChannelId, time_ns: int, rate_hz: float) -> Chain:
        if names_a_file(name, self.folder):
            found = Chain.read(name, self.folder, channel, time_ns)
            if gain_of(found.digitizer) == 1:
                raise InputError(f"{name} describes no digitizer that takes volts")
            return found
        model = find_model(name, DIGITIZERS)
        if model is None and not self.uv_per_count:
            raise InputError(
                f"the digitizer {name!r} is no file, nor one of "
                f"{', '.join(each.name for each in DIGITIZERS)}; "
                "name its RESP or StationXML file, or give uv_per_count"
            )
        model = model or DigitizerModel(name, None, self.uv_per_count or 1)
        stage = stationxml.CoefficientsTypeResponseStage(
            1, 1e6 / model.uv_per_count, 0.0, "V", "COUNTS", "DIGITAL", numerator=[1.0],
            denominator=[], decimation_input_sample_rate=rate_hz, decimation_factor=1,
            decimation_offset=0, decimation_delay=0, decimation_correction=0,
        )  # fmt: skip
        return Chain(
            digitizer=[stage], digitizer_equipment=_equipment(model.name, model.manufacturer)
        )

    def _with_amplifier(self, chain: Chain) -> Chain:
        if not self.preamp_gain or self.preamp_gain == gain_of(chain.amplifier):
            return chain
        stages = chain.amplifier or [
            stationxml.PolesZerosResponseStage(
                1, 1.0, 1.0, "V", "V", "LAPLACE (RADIANS/SECOND)", 1.0, [], [], 1.0
            )
        ]
        return replace(chain, amplifier=scaled(stages, self.preamp_gain / gain_of(stages)))


def scaled(stages: list[Any], factor: float) -> list[Any]:
    """Return copies of stages, with a factor on the gain of the first."""
    stages = copy.deepcopy(stages)
    stages[0].stage_gain = float(f"{(stages[0].stage_gain or 1) * factor:.10g}")
    return stages


def _flat_gain(stage: Any) -> float:
    """Return a sensor's gain above its lower corner, as a data sheet gives it: in SI units."""
    unit, zero_count = motion_unit(stage.input_units), list(getattr(stage, "zeros", [])).count(0)
    # A seismometer's response to displacement has one zero more than that to velocity.
    if unit is None or (unit[1] == 0 and zero_count != 3):
        raise InputError(
            f"the sensor's response is to {stage.input_units}, and a gain in V/(m/s) does not fit "
            "it; give the sensor anew, or use 'inventory gain --nm-per-count'"
        )
    frequency_hz = stage.stage_gain_frequency or 1
    gain = (stage.stage_gain or 1) * 1e9 / unit[0]
    if unit[1] == 0:
        gain, zero_count = gain / (math.tau * frequency_hz), 2
    scale = 1 if "HERTZ" in getattr(stage, "pz_transfer_function_type", "") else math.tau
    s = 1j * scale * frequency_hz
    lowest = sorted(getattr(stage, "poles", []), key=abs)[:zero_count]
    return float(abs(gain * math.prod((s - pole) / s for pole in lowest)))


def _sensor_stage(model: SensorModel) -> Any:
    s, poles = 1j * math.tau, model.poles
    return stationxml.PolesZerosResponseStage(
        1, model.gain * model.relative_gain(1), 1.0, model.unit, "V", "LAPLACE (RADIANS/SECOND)",
        1.0, [0j, 0j], poles, abs(math.prod(s - pole for pole in poles) / s**2),
    )  # fmt: skip


def _equipment(model: str, manufacturer: str | None = None, figures: str | None = None) -> Any:
    description = f"{model}, {figures}" if figures else model
    return stationxml.Equipment(model=model, manufacturer=manufacturer, description=description)


def _with_serial(equipment: Any, serial: str | None) -> Any:
    if serial:
        equipment = copy.deepcopy(equipment) or stationxml.Equipment()
        equipment.serial_number = serial
    return equipment
