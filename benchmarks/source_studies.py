"""How the source studies do on real data, and how often their errors hold a simulated truth.

python -m benchmarks.source_studies
"""

import csv
import math
import statistics
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import obspy
from obspy.imaging.scripts.mopad import MomentTensor

from arraystation.api.results import taking_notes
from arraystation.cli.common.recorded_files import recorded_files
from benchmarks.measuring import reference_data
from seismology.bulletins.reading import read_bulletin
from seismology.events import AmplitudeReading, Onset, Place
from seismology.magnitudes import AmplitudeMeter, MagnitudeWindow, NoReading
from seismology.numerics import Floats
from seismology.responses import Responses
from seismology.source import UndeterminedError
from seismology.source.double_couples import (
    NodalPlane,
    axes_of,
    p_amplitudes,
    ray_vectors,
    rotation_deg,
)
from seismology.source.known_origin import event_in_recording
from seismology.source.mechanism import find_mechanism
from seismology.source.polarities import RayPolarity, read_polarities
from seismology.source.screening import EventScores, screen_event
from seismology.source.unplaced_picks import read_unplaced_picks
from seismology.source.wadati import fit_wadati
from seismology.waveforms.recording import InMemory
from station.metadata.inventory import read_sensors
from station.samples import SampleBlock
from station.times import SECOND_NS, iso, seconds_to_ns

TRUE_VP_VS, TRUE_ORIGIN_NS = 1.74, 1_600_000_000 * SECOND_NS
# A day of a long-period vertical at Albuquerque, among ObsPy's own test data.
_ANMO = Path(obspy.__file__).parent / "signal/tests/data/IUANMO"


def obspy_tensor(plane: NodalPlane) -> Floats:
    """Return ObsPy's moment tensor of slip on a plane, in north, east and down."""
    return np.array(MomentTensor([plane.strike_deg, plane.dip_deg, plane.rake_deg]).get_M())


def tensor_angle_deg(one: NodalPlane, other: NodalPlane) -> float:
    """Return the angle between two planes' moment tensors."""
    a, b = obspy_tensor(one).ravel(), obspy_tensor(other).ravel()
    return math.degrees(math.acos(min(float(a @ b) / math.sqrt((a @ a) * (b @ b)), 1.0)))


def hash_solutions(data: Path) -> dict[str, NodalPlane]:
    """Return the published mechanisms of the Northridge aftershocks."""
    with (data / "arrays/northridge_first_motions/solutions.csv").open() as file:
        return {
            row["event"]: NodalPlane(*(float(row[key]) for key in ("strike", "dip", "rake")))
            for row in csv.DictReader(file)
        }


def simulated_polarities(
    random: np.random.Generator, axes: Floats, count: int, wrong_share: float = 0.1
) -> list[RayPolarity]:
    """Return first motions along rays that are known to 5° in azimuth and 10° in take-off."""
    azimuths_deg = random.uniform(0, 360, count)
    takeoffs_deg = np.degrees(np.arccos(random.uniform(-0.9, 0.7, count)))
    true_takeoffs_deg = takeoffs_deg + random.normal(0, 10, count) + random.normal(0, 5)
    rays = ray_vectors(azimuths_deg + random.normal(0, 5, count), true_takeoffs_deg)
    are_up = (p_amplitudes(axes, rays) > 0) ^ (random.random(count) < wrong_share)
    rows = zip(azimuths_deg.tolist(), takeoffs_deg.tolist(), are_up.tolist(), strict=True)
    return [RayPolarity(f"S{number}", *row) for number, row in enumerate(rows)]


def mechanism_coverage(count: int, trials: int, wrong_share: float = 0.1) -> Counter[str]:
    """Count the simulated mechanisms that are solved, without a caution, and within their 90 %."""
    random, tally = np.random.default_rng(count), Counter[str]()
    for _ in range(trials):
        dip_deg = math.degrees(math.acos(random.random()))
        axes = axes_of(NodalPlane(random.uniform(0, 360), dip_deg, random.uniform(-180, 180)))
        try:
            found = find_mechanism(simulated_polarities(random, axes, count, wrong_share))
        except UndeterminedError:
            continue
        is_inside = bool(rotation_deg(axes, found.axes) <= found.confidence_deg)
        tally.update(solved=1, inside=is_inside, without_caution=not found.cautions)
    return tally


def simulated_picks(
    random: np.random.Generator, count: int, errors_s: tuple[float, float], are_stated: bool
) -> list[Onset]:
    """Return a P and then an S for each station, from 20 to 150 km away."""
    onsets = []
    for number, travel_s in enumerate(random.uniform(3, 25, count)):
        for phase, ratio, error_s in zip(("Pg", "Sg"), (1, TRUE_VP_VS), errors_s, strict=True):
            time_ns = TRUE_ORIGIN_NS + seconds_to_ns(ratio * travel_s + random.normal(0, error_s))
            stated = {"time_error_s": error_s} if are_stated else {}
            onsets.append(Onset(Place(f"S{number}", 0, 0), time_ns, phase, **stated))  # type: ignore[arg-type]
    return onsets


def wadati_coverage(
    count: int, errors_s: tuple[float, float], are_stated: bool, bad_s: float, trials: int
) -> tuple[float, float, float, float]:
    """Return the share solved, those with Vp/Vs and the origin time in their 90 %, and the bias."""
    random, rows = np.random.default_rng(count), []
    for _ in range(trials):
        onsets = simulated_picks(random, count, errors_s, are_stated)
        bad = onsets[number := int(random.integers(len(onsets)))]
        off_ns = seconds_to_ns(bad_s * random.choice([-1, 1]))
        onsets[number] = Onset(bad.station, bad.time_ns + off_ns, bad.phase, bad.time_error_s)
        try:
            line = fit_wadati(onsets)
        except UndeterminedError:
            continue
        off, off_s = line.vp_vs - TRUE_VP_VS, (line.origin_time_ns - TRUE_ORIGIN_NS) / SECOND_NS
        errors = 1.645 * line.vp_vs_error, 1.645 * line.origin_time_error_s
        rows.append((abs(off) <= errors[0], abs(off_s) <= errors[1], off))
    ratio, origin, bias = np.mean(rows, axis=0)
    return len(rows) / trials, ratio, origin, bias


def nuclear_test_scores(folder: Path, wanted: str = "") -> list[tuple[float | None, EventScores]]:
    """Return the USGS's mb and our scores for each test, or for the one that is wanted."""
    found = []
    with taking_notes() as notes:
        for event in (e for e in read_bulletin(folder / "origins.csv") if wanted in e.id):
            paths = [folder / f"{event.id}.mseed"], folder / f"{event.id}.xml"
            files, mb = recorded_files(*paths, None, None, notes), event.magnitude("mb")
            assert event.origin is not None
            data = files.recording, files.sensors, files.responses
            own, meters = event_in_recording(event.id, event.origin, *data)
            scores = screen_event(own, lambda onset, at=meters: at[onset.station.name])  # type: ignore[misc]
            found.append((mb.value if mb else None, scores))
    return found


def surface_wave_readings(
    amplitude_nm: float, lead_s: int = 1500
) -> list[AmplitudeReading | NoReading]:
    """Read Ms each quarter of an hour in a day of real noise, with a wave of 20 s added.

    The source is as at 40°, where P comes 11 minutes before a window of 8. The data begin `lead_s`
    before P.
    """
    inventory = obspy.read_inventory(f"{_ANMO}.xml")
    (trace,), (sensor,) = obspy.read(f"{_ANMO}.seed"), read_sensors(inventory)
    response = inventory[0][0][0].response.get_evalresp_response_for_frequencies([0.05], "DISP")
    times_s = np.arange(-lead_s, 1300) - 900
    wave = np.exp(-((times_s / 80) ** 2)) * np.sin(math.tau * times_s / 20)
    responses, readings = Responses(inventory), []
    for p_s in range(1500, len(trace) - 1300, 900):
        counts = trace.data[p_s - lead_s : p_s + 1300] + 1e-9 * amplitude_nm * abs(response) * wave
        p_ns = trace.stats.starttime.ns + p_s * SECOND_NS
        samples = np.rint(counts).astype(np.int32)
        block = SampleBlock(sensor.channel, p_ns - lead_s * SECOND_NS, Fraction(1), samples)
        span = p_ns + 660 * SECOND_NS, p_ns + 1140 * SECOND_NS
        window = MagnitudeWindow("Ms", Onset(Place("ANMO", 0, 0), p_ns, "P"), *span)
        readings.append(AmplitudeMeter([sensor], responses, InMemory([block]).between).read(window))
    return readings


def _mechanisms(data: Path) -> None:
    events = read_polarities(data / "arrays/northridge_first_motions/polarities.csv")
    angles_deg = [
        tensor_angle_deg(find_mechanism(events[name]).planes[0], plane)
        for name, plane in hash_solutions(data).items()
    ]
    median_deg, most_deg = statistics.median(angles_deg), max(angles_deg)
    print(f"Northridge: a median of {median_deg:.1f}° from HASH's, and at most {most_deg:.1f}°")
    for count, wrong_share in [(12, 0.1), (25, 0.1), (50, 0.1), (25, 0.5)]:
        tally = mechanism_coverage(count, 150, wrong_share)
        print(f"150 mechanisms from {count} polarities, {wrong_share:.0%} wrong: {dict(tally)}")


def _wadati(data: Path) -> None:
    with taking_notes():
        (picks,) = read_unplaced_picks(
            data / "arrays/noa_2021_bitdalsvatnet/master_picks.csv"
        ).values()
    line = fit_wadati(picks)
    print(
        f"NOA master: Vp/Vs {line.vp_vs:.3f} ± {line.vp_vs_error:.3f}, origin "
        f"{iso(line.origin_time_ns)} ± {line.origin_time_error_s:.2f} s"
    )
    for case in [
        (12, (0.1, 0.2), True, 0), (12, (0.1, 0.2), True, 3), (12, (0.3, 0.5), False, 0),
        (12, (0.1, 0.2), False, 3), (12, (0.02, 0.04), False, 0), (6, (0.1, 0.2), False, 3),
        (4, (0.1, 0.2), False, 0), (40, (1, 1), True, 0),
    ]:  # fmt: skip
        solved, ratio, origin, bias = wadati_coverage(*case, trials=1000)
        print(
            "{} stations, errors of {} s, stated: {}, one pick {} s off: ".format(*case)
            + f"{solved:.0%} solved; within 90 %: Vp/Vs {ratio:.0%}, origin time {origin:.0%}; "
            f"bias {bias:+.3f}"
        )


def _screening(data: Path) -> None:
    tests = nuclear_test_scores(data / "arrays/nnsn_nuclear_tests")
    counts = Counter(key for _, each in tests for key in each.scores)
    print(f"Scores of {len(tests)} nuclear tests: {dict(counts)}")
    both = [(usgs, mb) for usgs, each in tests if usgs and (mb := each.scores.get("mb"))]
    offs = [mb.value - usgs for usgs, mb in both if not mb.bound]
    inside = sum(
        (mb.value - usgs if mb.bound else abs(mb.value - usgs)) <= 1.645 * mb.error
        for usgs, mb in both
    )
    print(
        f"mb less the USGS's: {statistics.mean(offs):+.2f} ± {statistics.stdev(offs):.2f} for "
        f"{len(offs)}; with the lower bounds, {inside} of {len(both)} within 90 %"
    )
    noise = np.array([models.noise.coefficients for _, each in tests for models in each.models])
    print(f"Noise coefficients at {len(noise)} stations: median {np.median(noise, axis=0)}")
    for amplitude_nm, lead_s in [(0, 1500), (0, 300), (50, 1500), (150, 1500), (1000, 1500)]:
        readings = surface_wave_readings(amplitude_nm, lead_s)
        seen = [each.amplitude_nm for each in readings if isinstance(each, AmplitudeReading)]
        hidden = [each.at_most for each in readings if isinstance(each, NoReading)]
        bounds = [each.amplitude_nm for each in hidden if each]
        print(
            f"A wave of {amplitude_nm} nm in real noise from {lead_s} s before P: {len(seen)} "
            f"readings, of a median {np.median(seen or 0):.0f} nm; {len(bounds)} upper bounds, of "
            f"a median {np.median(bounds or 0):.0f} nm and at least {min(bounds or [0]):.0f}"
        )


def main() -> None:
    data = reference_data()
    _wadati(data)
    _screening(data)
    _mechanisms(data)


if __name__ == "__main__":
    main()
