"""`arraystation recipe`: the beams that the detector would form."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common import detecting
from arraystation.cli.common.options import check_picture, time_option
from arraystation.cli.common.output import note
from seismology.arrays.selection import find_arrays
from seismology.beams.beam_set import BeamSet
from seismology.beams.recipe import read_recipe, recipe_csv
from seismology.beams.recipe_generation import generate_recipe
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.metadata.inventory import read_sensors
from station.metadata.presets import Preset


def command(
    inventory: Annotated[
        Path | None,
        typer.Option(metavar="XML", help="The sensors, as StationXML. By default SPITS."),
    ] = None,
    recipe: detecting.RecipeOption = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The inventory's epoch. By default its latest."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw their coverage and the array response.")
    ] = None,
) -> None:
    """Print the beams as CSV, which can be edited and given to --recipe."""
    check_picture(plot)
    sensors = _epoch(
        read_sensors(inventory) if inventory else Preset.SPITS.sensors(), time_option("--at", at)
    )
    selection = find_arrays(sensors)
    array = selection.arrays[0]
    beams = generate_recipe(array) if recipe is None else read_recipe(recipe)
    beam_set = BeamSet(beams, array)
    note(f"{array.description}; {len(beams.beams):,} beams")
    for other in selection.arrays[1:]:
        note(f"Passed over the smaller array {other.name}")
    print(recipe_csv(beams), end="")
    if plot:
        from seismology.plots.coverage import coverage_png  # Only this needs Matplotlib.

        plot.write_bytes(coverage_png(beam_set))


def _epoch(sensors: list[Sensor], time_ns: int | None) -> list[Sensor]:
    if time_ns is None:
        time_ns = max((s.start_ns for s in sensors if s.start_ns is not None), default=0)
    in_order = sorted(sensors, key=lambda s: (s.start_ns is not None, s.start_ns))
    active = list({s.channel: s for s in in_order if s.is_active(time_ns)}.values())
    if not any(sensor.rate_hz for sensor in active):
        raise InputError("the inventory lists no channel with a sample rate at that time")
    return active
