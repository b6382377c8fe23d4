"""`arraystation tune`: a station's bands and thresholds, from its archive and a bulletin."""

import math
import re
from collections import defaultdict
from itertools import count, pairwise
from pathlib import Path
from statistics import mode
from typing import Annotated, Any

import typer

from arraystation.api.arguments import as_arrays, as_inventory, as_number, as_path, as_renames
from arraystation.api.detection import open_recording, plan_beams
from arraystation.api.results import taking_notes
from arraystation.cli.common import detecting
from arraystation.cli.common.options import Inventory, Rename, check_picture, time_range
from arraystation.cli.common.output import JsonFlag, note, on_one_line, print_json, print_table
from arraystation.cli.common.progress import progress_display
from seismology.beams.recipe import Band, recipe_csv
from seismology.bulletins.reading import FORMATS, read_bulletin
from seismology.tuning.noise_spectrum import NoiseSpectrum
from seismology.tuning.report import (
    band_text,
    rate_error_factor,
    signal_json,
    station_toml,
    tuning_cautions,
    tuning_json,
)
from seismology.tuning.station import StationTuning, TuningOptions, kept_to_its_sites, tune_station
from station.errors import ArgumentError, InputError, file_errors
from station.metadata.inventory import read_sensors
from station.runtime.disk import Disk
from station.runtime.logs import some_names, unheard
from station.runtime.settings import check_name

_USUAL = TuningOptions()
_USUAL_DISTANCES = ",".join(f"{each:g}" for each in _USUAL.distance_edges_deg)
_RECIPE_FILE, _SETTINGS_FILE = "beams.csv", "station.toml"
_MOST_EVENTS_SHOWN = 30


def command(
    waveforms: detecting.Waveforms,
    inventory: Inventory,
    bulletin: Annotated[
        Path, typer.Option(metavar="FILE", help=f"Known events: {FORMATS}, or a table of origins.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FOLDER", help="Where to write beams.csv and station.toml."
        ),
    ] = Path("tuned"),
    false_alarms_per_day: Annotated[
        float, typer.Option(metavar="N", help="How many detections a day noise may cause.")
    ] = _USUAL.false_alarms_per_day,
    noise_hours: Annotated[
        float, typer.Option(metavar="H", help="How much noise to sample, spread over the data.")
    ] = _USUAL.noise_hours,
    distances: Annotated[
        str, typer.Option(metavar="DEG,DEG,...", help="The edges of the ranges of distance.")
    ] = _USUAL_DISTANCES,
    station: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The station's name at the NDC. By default the array's."),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Use no earlier data.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Use no later data.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="PNG", help="Draw the noise, the SNR and the beam's gain."),
    ] = None,
    arrays: detecting.ArraysOption = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a station's beams and thresholds to its noise and to known events."""
    check_picture(plot)
    options = TuningOptions(
        as_number("false_alarms_per_day", false_alarms_per_day, 1, 2000),
        as_number("noise_hours", noise_hours, 0.25, 1000),
        _edges_deg(distances),
        time_range(start, end),
    )
    _check_output(output := as_path("output", output), station)
    with taking_notes(note) as notes:
        if not (events := read_bulletin(as_path("bulletin", bulletin))):
            notes.add(f"{bulletin}: lists no events")
        recording = open_recording(waveforms, as_renames(rename))
        plan = plan_beams(
            recording, as_inventory("inventory", inventory), None, None, notes, arrays
        )
        with progress_display() as progress:
            tuning = tune_station(recording, plan.stages, events, options, progress)
        with unheard():
            listed = read_sensors(as_inventory("inventory", inventory))
        tuning = kept_to_its_sites(tuning, listed, as_arrays(arrays))
        for text in (*_left_out(tuning), *tuning_cautions(tuning)):
            notes.add(on_one_line(text))
    if not (tuning.spectrum or tuning.events.signals):
        raise InputError("the data has neither a usable event nor two quiet minutes; give more")
    files = _write(tuning, output, station, inventory, as_arrays(arrays))
    if as_json:
        print_json(tuning_json(tuning) | files | {"left_out": notes.left_out, "notes": notes.texts})
    else:
        _print(tuning, files)
    if plot:
        from seismology.plots.tuning import tuning_png  # Only this needs Matplotlib.

        with file_errors(plot, "written"):
            plot.write_bytes(tuning_png(tuning))


def _edges_deg(text: str) -> list[float]:
    try:
        edges = [float(each) for each in text.split(",")]
    except ValueError:
        edges = []
    if len(edges) < 2 or not all(0 <= near < far <= 180 for near, far in pairwise(edges)):
        wanted = "must be rising degrees from 0 to 180, as in 0,20,100"
        raise ArgumentError("distances", f"{wanted}, not {text!r}")
    return edges


def _check_output(folder: Path, station: str | None) -> None:
    """Refuse before the long work what could not be written after it."""
    if not (folder.is_dir() or (folder.parent.is_dir() and not folder.exists())):
        raise InputError(f"{folder}: is not a folder, nor a new name in one")
    try:
        check_name("NAME" if station is None else station)
    except ValueError as error:
        raise InputError(f"--station: {error}") from None


def _left_out(tuning: StationTuning) -> list[str]:
    by_reason = defaultdict(list)
    for event, why in tuning.events.left_out.items():
        by_reason[why].append(event)
    return [f"Left out {some_names(ids)} of the bulletin: {why}" for why, ids in by_reason.items()]


def _write(
    tuning: StationTuning,
    folder: Path,
    station: str | None,
    inventory: Path,
    arrays: dict[str, list[str]],
) -> dict[str, str | None]:
    """Write the recipe and the station's table, where the data gave them. Return their paths."""
    recipe = settings = None
    if tuning.thresholds:
        recipe = _keep_and_write(folder / _RECIPE_FILE, recipe_csv(tuning.thresholds.recipe))
    if recipe or any(each.choice for each in tuning.ranges):
        keys = {
            "name": station or re.sub("[^A-Za-z0-9]", "", tuning.array.name)[:8] or "STATION",
            "network": mode(sensor.channel.network for sensor in tuning.array.verticals),
            "inventory": str(as_path("inventory", inventory).resolve()),
            "recipe": recipe,
            "arrays": arrays or None,
        }
        settings = _keep_and_write(folder / _SETTINGS_FILE, station_toml(tuning, keys))
    return {"recipe": recipe, "settings": settings}


def _keep_and_write(path: Path, text: str) -> str:
    """Write a file. One that is there may have been edited, and so is kept under a number."""
    with file_errors(path, "written"):
        if path.exists() and (earlier := path.read_bytes()) != text.encode():
            names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in count(1))
            Disk().replace(kept := next(each for each in names if not each.exists()), earlier)
            note(f"Kept the earlier {path} as {kept}")
        Disk().replace(path, text.encode())
    return str(path.resolve())


def _print(tuning: StationTuning, files: dict[str, str | None]) -> None:
    if tuning.spectrum:
        _print_noise(tuning.spectrum)
    if signals := tuning.events.signals:
        print("\nEach event in its best band, in dB:")
        print_table(
            [
                "event",
                "distance (°)",
                "band",
                "SNR",
                "gain",
                "loss",
                "weighted, over the detector's",
            ],
            [_event_cells(signal_json(s, tuning.bands)) for s in signals[:_MOST_EVENTS_SHOWN]],
        )
        if len(signals) > _MOST_EVENTS_SHOWN:
            print(f"and {len(signals) - _MOST_EVENTS_SHOWN} more, which --json lists.")
    for each in tuning.ranges:
        if choice := each.choice:
            others = some_names([band_text(band) for band in choice.as_good], 4)
            as_good = f", and as good at {others}" * bool(others)
            print(f"\n{each.name}, {len(each.signals)} events:")
            print(f"  the SNR is best at {band_text(choice.band)}{as_good}")
            print(f"  noise suppression      {choice.suppression_db} dB")
            print(f"  signal loss            {choice.loss_db} dB")
            print(f"  gain                   {choice.gain_db} dB")
            print(f"  loss, steered by ak135 {choice.ak135_loss_db} dB")
            print(f"  the detector's band is {band_text(choice.detection_band)}")
    for name, share in tuning.harmful.items():
        why = f"whose SNR is {share} times the mean channel's"
        why = "which seems reversed" if share.mean < 0 else why
        print(f"The added beams do without {name}, {why}.")
    if tuning.thresholds and tuning.counted:
        print(
            f"\nThe recipe has {len(tuning.thresholds.recipe.beams):,} beams. Noise should cause "
            f"{tuning.options.false_alarms_per_day:g} detections a day, within a factor of "
            f"{rate_error_factor(tuning)}.\nIn {tuning.noise.quiet_s / 3600:.1f} h without clear "
            f"signals it makes {tuning.counted.tuned}, and the default {tuning.counted.default}."
        )
    if written := [each for each in files.values() if each]:
        print(f"Wrote {' and '.join(written)}.")


def _print_noise(spectrum: NoiseSpectrum) -> None:
    print(f"Noise, from {spectrum.piece_count} spectra of up to ten minutes:")
    for peak in spectrum.peaks:
        place = f"{peak.frequency_hz:.2f} ± {math.ceil(50 * peak.width_hz) / 100:.2f} Hz"
        print(f"  a peak at {place} stands {peak.height_db} dB high")
    if not spectrum.peaks:
        print("  no peak stands out")
    for name, pieces in spectrum.outliers.items():
        print(f"  {name} is an outlier in {pieces}, and is dropped from those")
    if spectrum.high_suppression_db:
        print(
            f"  above 2 Hz the beam suppresses {spectrum.high_suppression_db} dB, where "
            f"independent noise gives {spectrum.independent_db:.1f}"
        )


def _event_cells(event: dict[str, Any]) -> list[object]:
    gain = (event["weighted_beam"] or {}).get("gain_over_detector")
    return [
        on_one_line(event["id"]),
        event["distance_deg"],
        band_text(Band(*event["band_hz"])),
        f"{20 * math.log10(event['snr']):.1f}",
        event["gain_db"],
        event["signal_loss_db"],
        f"{gain['db']:+z.1f} ± {max(gain['error_db'], 0.1):.1f}" if gain else "-",
    ]
