"""`arraystation calibrate`: a sensor's response against the one it should have."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.arguments import as_renames
from arraystation.cli import control
from arraystation.cli.common.configs import ConcentratorConfig, load_concentrator
from arraystation.cli.common.confirm import Yes, user_name
from arraystation.cli.common.options import Rename
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from drivers.commands import Action
from fieldkit.calibration import Calibration, Drive, FlatTo, Nominal, fit_calibration
from fieldkit.calibration.inputs import listed_nominal, pick_channel
from fieldkit.calibration.live import CalibrationRun
from fieldkit.sources import load_blocks
from station.errors import InputError
from station.samples import SampleBlock, join

command = typer.Typer(rich_markup_mode=None)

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
class _Fitting:
    inventory: Path | None
    period_s: float | None
    damping: float | None
    gain: float | None
    flat_to: FlatTo | None
    input_per_count: float | None
    output_per_count: float | None

    def fit(
        self,
        inputs: Sequence[SampleBlock],
        outputs: Sequence[SampleBlock],
        drive: Drive,
        rescaling: float = 1.0,
    ) -> Calibration:
        """Fit a run. Reading has enlarged its output by `rescaling`, against its input."""
        listed = (
            listed_nominal(self.inventory, outputs[0]) if self.inventory and outputs else Nominal()
        )
        is_in_listed_units = self.input_per_count is not None and self.output_per_count is None
        if listed.gain and self.gain is None and not is_in_listed_units:
            note("The listed gain is in counts: to compare it, give --input-per-count alone")
        nominal = Nominal(
            listed.gain if self.gain is None and is_in_listed_units else self.gain,
            listed.period_s if self.period_s is None else self.period_s,
            listed.damping if self.damping is None else self.damping,
            self.flat_to or listed.flat_to,
            listed.electronics,
        )
        result = fit_calibration(
            inputs,
            outputs,
            nominal,
            drive=drive,
            input_per_count=rescaling
            * (1.0 if self.input_per_count is None else self.input_per_count),
            output_per_count=1.0 if self.output_per_count is None else self.output_per_count,
        )
        for text in result.notes:
            note(text)
        return result


@command.command()
def fit(
    waveforms: Annotated[
        list[Path],
        typer.Argument(help="Recorded runs, or a concentrator's TOML file for its buffer."),
    ],
    input_id: Annotated[
        str, typer.Option("--input", metavar="ID", help="The channel of the calibration signal.")
    ],
    output_id: Annotated[str, typer.Option("--output", metavar="ID", help="The sensor's channel.")],
    inventory: Inventory = None,
    period_s: Period = None,
    damping: Damping = None,
    gain: Gain = None,
    flat_to: Flat = None,
    input_is: Annotated[
        Drive, typer.Option(help="What the input measures. A coil's current is acceleration.")
    ] = Drive.ACCELERATION,
    input_per_count: InputScale = None,
    output_per_count: OutputScale = None,
    minutes: Annotated[
        float | None, typer.Option(metavar="N", min=0.1, help="Use only the latest N minutes.")
    ] = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit gain, natural period and damping to recorded sine, step or random calibrations."""
    fitting = _Fitting(
        inventory, period_s, damping, gain, flat_to, input_per_count, output_per_count
    )
    blocks, scales = load_blocks(waveforms, minutes, renames=as_renames(rename))
    inputs, outputs = (join(pick_channel(blocks, each)) for each in (input_id, output_id))
    rescaling = scales.get(outputs[0].channel, 1) / scales.get(inputs[0].channel, 1)
    result = fitting.fit(inputs, outputs, input_is, rescaling)
    if as_json:
        print_json(result.as_json())
    else:
        _print(result)
        if rows := [point.as_json() for point in result.curve]:
            print()
            print_table(list(rows[0]), [list(row.values()) for row in rows])
    if result.is_faulty:
        raise typer.Exit(FAULT_FOUND)


@command.command()
def run(
    config: ConcentratorConfig,
    digitizer: control.Digitizer,
    signal: Annotated[str, typer.Argument(metavar="sine|step|random", help="The kind of signal.")],
    component: control.Component = "ALL",
    hz: control.Hz = 1,
    minutes: control.Minutes = 2,
    amplitude: control.Amplitude = 100,
    inventory: Inventory = None,
    period_s: Period = None,
    damping: Damping = None,
    gain: Gain = None,
    flat_to: Flat = None,
    input_per_count: InputScale = None,
    output_per_count: OutputScale = None,
    yes: Yes = False,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate through the running concentrator, wait for it, and fit each component."""
    if signal.lower() not in [each for each in Action if each.is_calibration]:
        raise InputError(f"{signal!r} is not a calibration signal; give sine, step or random")
    settings = load_concentrator(config)
    order = control.make_order(Action(signal.lower()), component, hz, minutes, amplitude)
    fitting = _Fitting(
        inventory, period_s, damping, gain, flat_to, input_per_count, output_per_count
    )
    calibration = CalibrationRun(settings, digitizer, order)
    if inventory is not None:
        # What is wrong with the file must show before the wait, not after it.
        for latest in calibration.latest_samples():
            listed_nominal(inventory, latest)
    job = control.carry_out(settings, digitizer, order, yes)
    results: dict[str, Calibration] = {}
    if job["state"] == "done":
        calibration.wait(lambda left_min: note(f"about {left_min} min to go"))
        for channel, inputs, outputs in calibration.recordings():
            results[str(channel)] = result = fitting.fit(inputs, outputs, Drive.ACCELERATION)
            calibration.log(user_name(), f"{channel}: {result.verdict}. {result.explanation}")
    if as_json:
        channels = [{"id": name} | each.as_json() for name, each in results.items()]
        print_json({"state": job["state"], "outcome": job["outcome"], "channels": channels})
    elif not results:
        print(f"{digitizer}: {job['outcome']}")
    else:
        for name, result in results.items():
            print(f"{name}: ", end="")
            _print(result)
    if not results or any(each.is_faulty for each in results.values()):
        raise typer.Exit(FAULT_FOUND)


def _print(result: Calibration) -> None:
    blame = f" ({', '.join(result.wrong)})" if result.wrong else ""
    print(f"{result.verdict.capitalize()}{blame}. {result.explanation}")
    if result.next_step:
        print(f"Next: {result.next_step}")
