"""`arraystation calibrate fit`: fitting calibrations that have been recorded."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.arguments import as_renames
from arraystation.cli.calibrate import fitting
from arraystation.cli.common.options import Rename
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, print_json, print_table
from fieldkit.calibration import Drive
from fieldkit.calibration.inputs import pick_channel
from fieldkit.sources import load_blocks
from station.samples import join


def fit(
    waveforms: Annotated[
        list[Path],
        typer.Argument(help="Recorded runs, or a concentrator's TOML file for its buffer."),
    ],
    input_id: Annotated[
        str, typer.Option("--input", metavar="ID", help="The channel of the calibration signal.")
    ],
    output_id: Annotated[str, typer.Option("--output", metavar="ID", help="The sensor's channel.")],
    inventory: fitting.Inventory = None,
    period_s: fitting.Period = None,
    damping: fitting.Damping = None,
    gain: fitting.Gain = None,
    flat_to: fitting.Flat = None,
    input_is: Annotated[
        Drive, typer.Option(help="What the input measures. A coil's current is acceleration.")
    ] = Drive.ACCELERATION,
    input_per_count: fitting.InputScale = None,
    output_per_count: fitting.OutputScale = None,
    minutes: Annotated[
        float | None, typer.Option(metavar="N", min=0.1, help="Use only the latest N minutes.")
    ] = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit gain, natural period and damping to recorded sine, step or random calibrations."""
    fitter = fitting.Fitting(
        inventory, period_s, damping, gain, flat_to, input_per_count, output_per_count
    )
    blocks, scales = load_blocks(waveforms, minutes, renames=as_renames(rename))
    inputs, outputs = (join(pick_channel(blocks, each)) for each in (input_id, output_id))
    rescaling = scales.get(outputs[0].channel, 1) / scales.get(inputs[0].channel, 1)
    result = fitter.fit(inputs, outputs, input_is, rescaling)
    if as_json:
        print_json(result.as_json())
    else:
        fitting.print_verdict(result)
        if rows := [point.as_json() for point in result.curve]:
            print()
            print_table(list(rows[0]), [list(row.values()) for row in rows])
    if result.is_faulty:
        raise typer.Exit(FAULT_FOUND)
