"""Relocation against surveyed explosions, a published lag, a real swarm and simulated clusters.

python -m benchmarks.relocation
"""

import csv
import json
import math
from itertools import product
from pathlib import Path

import numpy as np

import arraystation  # noqa: F401  It keeps NumPy to one core, as for a user.
from benchmarks.measuring import reference_data
from seismology.earth.layers import AK135
from seismology.earth.travel_times import travel_times
from seismology.location.picks import read_picks
from seismology.location.stations import read_stations
from seismology.relocation.cluster import relocate_picks
from seismology.relocation.from_waveforms import ClusterWaveforms, relocate_waveforms
from seismology.relocation.lags import correlation_times
from seismology.relocation.rays import MasterEvent
from seismology.relocation.results import Relocation
from seismology.relocation.windows import master_windows
from seismology.waveforms.recording import InMemory, Recording
from station.ranges import RangeSet
from station.runtime.logs import unheard
from station.times import SECOND_NS
from tests.support.clusters import LAYOUTS, delayed, is_inside, recorded, simulated_cluster

CLUSTERS = 25


def hukkakero(data: Path, master_id: str) -> tuple[list[float], int]:
    """Each explosion's distance from its surveyed place in km, and how many ellipses hold it."""
    folder = data / "arrays" / "hukkakero_relative"
    picks = read_picks(folder / "picks.csv", read_stations(folder / "stations.csv"))
    rows = {row["event"]: row for row in csv.DictReader((folder / "truth.csv").read_text().split())}
    true_km = {n: np.array([r["east_km"], r["north_km"]], float) for n, r in rows.items()}
    place = float(rows[master_id]["latitude"]), float(rows[master_id]["longitude"]), 0
    events = relocate_picks(MasterEvent(master_id, *place, travel_times(AK135)), picks).events[1:]
    pairs = [(each, true_km[each.id] - true_km[master_id]) for each in events]
    return [math.dist(e.offset_km[:2], km) for e, km in pairs], sum(is_inside(*p) for p in pairs)


def _opened(folder: Path, names: str):
    recording, stations = (
        Recording.open(sorted(folder.glob(names))),
        read_stations(folder / "stations.xml"),
    )
    sites = {e.channel: stations.place(e.channel.site, "", e.start_ns) for e in recording.extents}
    return recording, stations, sites, json.loads((folder / "truth.json").read_text())["published"]


def kev_lag_errors_s(data: Path) -> dict[str, float]:
    """By how much the lags of P and S between two explosions differ from the published ones."""
    recording, _, sites, published = _opened(data / "arrays" / "kev_2007_hukkakero", "*.mseed")
    folder, first = data / "arrays" / "hukkakero_relative", published["events"]["H01"]
    picks = read_picks(folder / "picks.csv", read_stations(folder / "stations.csv"))["H01"]
    master = MasterEvent("H01", first["latitude"], first["longitude"], 0, travel_times(AK135))
    rays, _ = master_windows(master, picks, recording.between, sites, None)
    found = correlation_times("H02", rays, recording.between, 14400 * SECOND_NS)
    lags_s = published["h02_minus_h01_s"]
    return {t.ray.phase: t.lag_ns / SECOND_NS - lags_s[t.ray.phase] for t in found.times}


def swarm(data: Path, half: int | None = None) -> Relocation:
    """The NOA swarm from the master's picks alone, at all stations or at every other one."""
    folder = data / "arrays" / "noa_2021_bitdalsvatnet"
    recording, stations, sites, published = _opened(folder, "*.mseed")
    with unheard():
        picks = read_picks(folder / "master_picks.csv", stations)["1"]
    if half is not None:
        chosen = list(dict.fromkeys(each.station.name[:3] for each in picks))[half::2]
        picks = [each for each in picks if each.station.name[:3] in chosen]
    event = published["event"]
    master = MasterEvent("M", event["latitude"], event["longitude"], 0, travel_times(AK135))
    spans = RangeSet((each.start_ns, each.end_ns) for each in recording.extents)
    return relocate_waveforms(
        master, {"M": picks}, ClusterWaveforms(recording.between, sites), searched=spans
    )


def simulated(name: str, count: int, has_faults: bool) -> str:
    """With faults, the master has a bad time, and each event a cycle skip or a wrong clock."""
    inside, offs_km, depths, refused, named, false, layout = [], [], [], 0, [], 0, LAYOUTS[name]
    for seed in range(CLUSTERS):
        master, picks, true_km = simulated_cluster(name, count, seed)
        planted = {}
        if has_faults and count > 1:
            picks = delayed(picks, "E0", "S0", 1.0, layout.phases[0])
        for number, event in enumerate(true_km if has_faults else (), seed):
            planted[event] = f"S{1 + number % (layout.stations - 1)}"
            fault = (3.0,) if number % 2 else (40 * layout.error_s, layout.phases[-1])
            picks = delayed(picks, event, planted[event], *fault)
        with unheard():
            found = relocate_picks(master, picks)
        refused += len(found.refused)
        for each in found.events[1:]:
            inside.append(is_inside(each, true_km[each.id]))
            offs_km.append(math.dist(each.offset_km[:2], true_km[each.id][:2]))
            bad = {time.time.ray.station.name for time in each.bad_times}
            named.append(planted.get(each.id) in bad)
            false += bool(bad - {planted.get(each.id), "S0" * has_faults})
            if each.down_error_km:
                depths.append(
                    abs(each.offset_km[2] - true_km[each.id][2]) < 1.645 * each.down_error_km
                )
    parts = [
        f"{np.mean(inside):.0%} of {len(inside)} inside",
        f"a median {1000 * np.median(offs_km):.0f} m off",
        f"{refused} refused",
        f"{false} with a good time called bad",
        f"{np.mean(named):.0%} of the faults named" * has_faults,
        f"{sum(depths)} of {len(depths)} free depths within their 90 % limits",
    ]
    return ", ".join(filter(None, parts))


def correlation_deviations(
    snr: float, seed: int, name: str = "regional"
) -> tuple[list[float], list[float], int]:
    """Each measured time's error in stated errors and in samples, and how many were left out."""
    master, picks, _ = simulated_cluster(name, 3, seed)
    blocks = recorded(picks, snr, seed, *((20, (1, 3)) if name == "teleseismic" else ()))
    places = {each.station.name: each.station for each in picks["E0"]}
    read, sites = InMemory(blocks).between, {b.channel: places[b.channel.site] for b in blocks}
    rays, _ = master_windows(master, picks["E0"], read, sites, None)
    deviations, samples, left_out = [], [], 0
    for own in list(picks.values())[1:]:
        lags_ns = {
            (one.station, one.phase): one.time_ns - other.time_ns
            for one, other in zip(own, picks["E0"], strict=True)
        }
        found = correlation_times(
            "", rays, read, own[0].time_ns - picks["E0"][0].time_ns + 4 * SECOND_NS
        )
        left_out += len(found.left_out)
        for time in found.times:
            off_s = abs(time.lag_ns - lags_ns[time.ray.station, time.ray.phase]) / SECOND_NS
            deviations.append(off_s / time.error_s)
            samples.append(off_s * float(blocks[0].rate_hz))
    return deviations, samples, left_out


def print_real(data: Path) -> None:
    runs = [hukkakero(data, f"H{number:02}") for number in range(1, 56, 2)]
    medians_m, (offs_km, inside) = [1000 * np.median(own) for own, _ in runs], runs[0]
    print(
        f"Hukkakero: a median {medians_m[0]:.0f} m off, at most {1000 * max(offs_km):.0f} m; "
        f"{inside} of {len(offs_km)} inside their ellipses"
    )
    share = sum(count for _, count in runs) / sum(len(own) for own, _ in runs)
    print(
        f"  with each as master: medians of {min(medians_m):.0f} to {max(medians_m):.0f} m, "
        f"usually {np.median(medians_m):.0f}; {share:.0%} inside"
    )
    for phase, off_s in kev_lag_errors_s(data).items():
        print(f"KEV {phase}: {1000 * off_s:.0f} ms from the published lag")
    for half, which in (None, "all stations"), (0, "one half"), (1, "the other half"):
        found = swarm(data, half)
        print(f"NOA swarm, {which}: {len(found.refused)} refused")
        for event in found.events[1:]:
            east_m, north_m, _ = 1000 * event.offset_km
            print(
                f"  {event.lag_ns / SECOND_NS:10.2f} s: {east_m:4.0f} m east, {north_m:4.0f} m "
                f"north, ± {1000 * event.ellipse.major_km:.0f} m, {len(event.times)} times"
            )


def main() -> None:
    print_real(reference_data())
    for name, count, has_faults in product(LAYOUTS, (4, 1), (False, True)):
        print(
            f"{name}, {count} events{', faults' * has_faults}:", simulated(name, count, has_faults)
        )
    for name, snr in product(("regional", "teleseismic"), (20, 4, 2, 0)):
        runs = [correlation_deviations(snr, seed, name) for seed in range(8)]
        deviations, samples = (np.concatenate([run[n] for run in runs]) for n in (0, 1))
        print(
            f"{name} correlation at an SNR of {snr}: {len(samples)} times and "
            f"{sum(run[2] for run in runs)} left out; {(deviations < 2).sum()} within two errors, "
            f"{(deviations > 5).sum()} beyond five; a median {np.median(samples):.3f} samples off"
        )


if __name__ == "__main__":
    main()
