"""`arraystation beampower`: an arrival's beam power over slowness, second by second."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.arguments import as_number
from arraystation.api.results import taking_notes
from arraystation.cli.common import detecting
from arraystation.cli.common.options import Inventory, Rename, check_picture, time_option
from arraystation.cli.common.output import JsonFlag, note, print_json, print_table
from arraystation.cli.common.recorded_files import recorded_files
from seismology.arrays.beam_power import BeamPower, decibels
from seismology.review.array_power import LONGEST_SPAN_S, station_beam_power
from seismology.review.samples import SampleCache, WaveformProvider
from seismology.review.stations import ReviewStation, ReviewStations
from seismology.waveforms.passband import Passband
from station.errors import InputError
from station.runtime.logs import some_names
from station.times import iso, seconds_to_ns

# On an array that is smaller than this, long waves arrive everywhere almost at once.
_SMALL_ARRAY_KM = 2.0


def command(
    waveforms: detecting.Waveforms,
    inventory: Inventory,
    time: Annotated[str, typer.Option("--time", metavar="TIME", help="The arrival's time.")],
    before: Annotated[int, typer.Option(metavar="S", help="Begin so long before it.")] = 10,
    after: Annotated[int, typer.Option(metavar="S", help="End so long after it.")] = 30,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LOW HIGH",
            help="The pass band, in Hz. By default 1 to 3, or 2 to 8 on an array under 2 km wide.",
        ),
    ] = None,
    window: Annotated[
        float | None,
        typer.Option(metavar="S", help="Each window's length. By default it suits the band."),
    ] = None,
    max_slowness: Annotated[
        float | None,
        typer.Option(metavar="S_KM", help="The grid's reach. By default 0.4, or 4 for infrasound."),
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="The array, if the data has several.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="PNG", help="Draw power against time and slowness, and back-azimuth."),
    ] = None,
    animation: Annotated[
        Path | None, typer.Option(metavar="GIF", help="Animate the maps, a frame for each second.")
    ] = None,
    arrays: detecting.ArraysOption = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Show an arrival's beam power over slowness, second by second."""
    check_picture(plot)
    if animation and (animation.suffix.lower() != ".gif" or not animation.parent.is_dir()):
        raise InputError(
            f"{animation}: the animation needs a name in .gif, in a folder that exists"
        )
    time_ns = time_option("--time", time) or 0
    span = (
        time_ns - seconds_to_ns(as_number("before", before, 0, LONGEST_SPAN_S)),
        time_ns + seconds_to_ns(as_number("after", after, 0, LONGEST_SPAN_S)),
    )
    with taking_notes(note) as notes:
        files = recorded_files(waveforms, inventory, rename, arrays, notes)
        chosen = _chosen_array(files, time_ns, station)
        is_small = chosen.reporting.aperture_km < _SMALL_ARRAY_KM and not chosen.array.is_infrasound
        passband = Passband(*(band or ((2, 8) if is_small else (1, 3))))
        found = station_beam_power(chosen, SampleCache(), span, passband, window, max_slowness)
    for text in found.cautions:
        note(text)
    if as_json:
        print_json(_as_json(found, chosen.name))
    else:
        _print_peaks(found)
    if plot or animation:
        from seismology.plots import beam_power as plots  # Only this needs Matplotlib.

        for path, draw in ((plot, plots.beam_power_png), (animation, plots.beam_power_gif)):
            if path:
                path.write_bytes(draw(found, chosen.name, time_ns))


def _chosen_array(files: WaveformProvider, time_ns: int, name: str | None) -> ReviewStation:
    if not (every := ReviewStations([files], time_ns).whole):
        raise InputError(f"--time: the waveforms have no vertical channel near {iso(time_ns)}")
    arrays = [each for each in every if not each.array.why_no_direction] or every[:1]
    named = [each for each in every if name and each.name.upper() == name.upper()]
    if len(chosen := named if name else arrays) != 1:
        raise InputError(f"--station must name one of {some_names([a.name for a in arrays])}")
    return chosen[0]


def _as_json(found: BeamPower, station: str) -> dict[str, object]:
    (slownesses, by_slowness), (azimuths, by_azimuth) = found.by_slowness(), found.by_backazimuth()
    return {
        "station": station,
        "sites": found.sites,
        "band_hz": found.band_hz,
        "window_s": found.window_s,
        "side_lobe": found.side_lobe,
        "cautions": found.cautions,
        "strongest": found.strongest and found.strongest.as_json(),
        "peaks": [each.as_json() for each in found.peaks],
        "by_slowness": {
            "slowness_s_km": slownesses.round(5).tolist(),
            "power_db": decibels(by_slowness).round(1).tolist(),
        },
        "by_backazimuth": {
            "backazimuth_deg": azimuths.tolist(),
            "power_db": decibels(by_azimuth).round(1).tolist(),
        },
    }


def _print_peaks(found: BeamPower) -> None:
    rows = (
        [
            iso(peak.time_ns)[:22],
            peak.power_db,
            f"{peak.relative_power:.2f}",
            f"{peak.backazimuth_deg} ± {peak.backazimuth_error_deg}" if is_clear else "-",
            f"{peak.slowness_s_km:.4f} ± {peak.slowness_error_s_km:.4f}" if is_clear else "-",
            (peak.doubt or "") if is_clear else "not above the noise",
        ]
        for peak in found.peaks
        for is_clear in [peak.is_above_noise]
    )
    print_table(["time", "dB", "relative power", "from (°)", "s/km", "remark"], rows)
