"""`arraystation calibrate`: a sensor's response against the one it should have."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from fieldkit.calibration import Calibration, Drive, FlatTo, Nominal, fit_calibration
from fieldkit.calibration.inputs import listed_nominal, pick_channel
from station.waveforms import read_waveforms

command = typer.Typer(rich_markup_mode=None)


@command.callback()
def _group() -> None:
    """Without a callback, Typer would fold a lone subcommand into its group."""


@command.command()
def fit(
    waveforms: Annotated[list[Path], typer.Argument(help="One or many recorded runs.")],
    input_id: Annotated[
        str, typer.Option("--input", metavar="ID", help="The channel of the calibration signal.")
    ],
    output_id: Annotated[str, typer.Option("--output", metavar="ID", help="The sensor's channel.")],
    inventory: Annotated[
        Path | None, typer.Option(metavar="XML", help="Take the nominal response from here.")
    ] = None,
    period_s: Annotated[float | None, typer.Option(help="The nominal natural period.")] = None,
    damping: Annotated[float | None, typer.Option(help="The nominal share of critical.")] = None,
    gain: Annotated[
        float | None, typer.Option(help="The nominal output for 1 m/s, or for 1 m/s².")
    ] = None,
    flat_to: Annotated[
        FlatTo | None, typer.Option(help="By default as in the inventory, or else velocity.")
    ] = None,
    input_is: Annotated[
        Drive, typer.Option(help="What the input measures. A coil's current is acceleration.")
    ] = Drive.ACCELERATION,
    input_per_count: Annotated[
        float | None, typer.Option(help="One count of the input in m/s², m/s or m.")
    ] = None,
    output_per_count: Annotated[
        float | None, typer.Option(help="One count of the output in volts, for a gain in volts.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit gain, natural period and damping to recorded sine, step or random calibrations."""
    blocks = read_waveforms(waveforms, rescale_floats=True)
    inputs, outputs = pick_channel(blocks, input_id), pick_channel(blocks, output_id)
    listed = listed_nominal(inventory, outputs[0]) if inventory else Nominal()
    is_in_listed_units = input_per_count is not None and output_per_count is None
    if listed.gain and gain is None and not is_in_listed_units:
        note("The listed gain is in counts: to compare it, give --input-per-count alone")
    nominal = Nominal(
        listed.gain if gain is None and is_in_listed_units else gain,
        listed.period_s if period_s is None else period_s,
        listed.damping if damping is None else damping,
        flat_to or listed.flat_to,
        listed.electronics,
    )
    result = fit_calibration(
        inputs,
        outputs,
        nominal,
        drive=input_is,
        input_per_count=1.0 if input_per_count is None else input_per_count,
        output_per_count=1.0 if output_per_count is None else output_per_count,
    )
    show(result, as_json)


def show(result: Calibration, as_json: bool) -> None:
    """Print the result, and end with the status for a fault if it is one."""
    for text in result.notes:
        note(text)
    if as_json:
        print_json(result.as_json())
    else:
        blame = f" ({', '.join(result.wrong)})" if result.wrong else ""
        print(f"{result.verdict.capitalize()}{blame}. {result.explanation}")
        if result.next_step:
            print(f"Next: {result.next_step}")
        if rows := [point.as_json() for point in result.curve]:
            print()
            print_table(list(rows[0]), [list(row.values()) for row in rows])
    if result.is_faulty:
        raise typer.Exit(FAULT_FOUND)
