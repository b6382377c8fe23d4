"""The options of a fit, which all the calibration commands share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.output import note
from fieldkit.calibration import Calibration, Drive, FlatTo, Nominal, fit_calibration
from fieldkit.calibration.fitting import fit_unlisted, require_scales
from fieldkit.calibration.inputs import listed_nominal
from station.metadata.inventory import read_sensors
from station.samples import SampleBlock

Inventory = Annotated[
    Path | None, typer.Option(metavar="XML", help="Take the nominal response from here.")
]
Period = Annotated[float | None, typer.Option(help="The nominal natural period.")]
Damping = Annotated[float | None, typer.Option(help="The nominal damping; 1 is critical.")]
Gain = Annotated[float | None, typer.Option(help="The nominal output for 1 m/s, or for 1 m/s².")]
Flat = Annotated[
    FlatTo | None,
    typer.Option(help="What the sensor is flat to; by default as listed, or velocity."),
]
InputScale = Annotated[float | None, typer.Option(help="One count of the input in m/s², m/s or m.")]
OutputScale = Annotated[
    float | None, typer.Option(help="One count of the output in volts, for a gain in volts.")
]


@dataclass(frozen=True)
class Fitting:
    """What the user has said of the nominal response and of the scales."""

    inventory: Path | None
    period_s: float | None
    damping: float | None
    gain: float | None
    flat_to: FlatTo | None
    input_per_count: float | None
    output_per_count: float | None

    def check(self) -> None:
        """Raise InputError for any option that a fit would refuse."""
        self.nominal([])
        require_scales(*(e for e in (self.input_per_count, self.output_per_count) if e is not None))
        if self.inventory is not None:
            read_sensors(self.inventory)

    def fit_coil(
        self, inputs: Sequence[SampleBlock], outputs: Sequence[SampleBlock]
    ) -> Calibration:
        """Fit the response to a coil. If nothing is said of the sensor, nothing is presumed."""
        if any((self.inventory, self.period_s, self.gain, self.flat_to)):
            return self.fit(inputs, outputs, Drive.ACCELERATION)
        result = fit_unlisted(
            inputs, outputs, self.input_per_count or 1, self.output_per_count or 1
        )
        for text in result.notes:
            note(text)
        return result

    def nominal(self, outputs: Sequence[SampleBlock]) -> Nominal:
        """Return the response that an output should have: as given, or else as listed."""
        listed = (
            listed_nominal(self.inventory, outputs[0]) if self.inventory and outputs else Nominal()
        )
        is_in_listed_units = self.input_per_count is not None and self.output_per_count is None
        if listed.gain and self.gain is None and not is_in_listed_units:
            note("The listed gain is in counts: to compare it, give --input-per-count alone")
        return Nominal(
            listed.gain if self.gain is None and is_in_listed_units else self.gain,
            listed.period_s if self.period_s is None else self.period_s,
            listed.damping if self.damping is None else self.damping,
            self.flat_to or listed.flat_to,
            listed.electronics,
        )

    def fit(
        self,
        inputs: Sequence[SampleBlock],
        outputs: Sequence[SampleBlock],
        drive: Drive,
        rescaling: float = 1.0,
    ) -> Calibration:
        """Fit a run. Reading has enlarged its output by `rescaling`, against its input."""
        result = fit_calibration(
            inputs,
            outputs,
            self.nominal(outputs),
            drive=drive,
            input_per_count=rescaling
            * (1.0 if self.input_per_count is None else self.input_per_count),
            output_per_count=1.0 if self.output_per_count is None else self.output_per_count,
        )
        for text in result.notes:
            note(text)
        return result


def print_verdict(result: Calibration) -> None:
    """Print a verdict, what it rests on, and what to do next."""
    blame = f" ({', '.join(result.wrong)})" if result.wrong else ""
    print(f"{result.verdict.capitalize()}{blame}. {result.explanation}")
    if result.next_step:
        print(f"Next: {result.next_step}")
