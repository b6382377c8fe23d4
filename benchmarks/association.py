"""How many seeded network events are formed, how many are false, and what it costs.

python -m benchmarks.association [SEEDS] [--strong-clutter]

The cost is given beside that of tracing one ray for each detection with TauP.
"""

import sys
import time
from dataclasses import astuple

from obspy.taup import TauPyModel

from seismology.association import Associator, revised
from seismology.reporting_station import ReportingStation
from seismology.settings import EventSettings
from sim.network.arrays import network_arrays
from sim.network.detections import BulletinScore, score_bulletin, seeded_detections
from sim.soak.run import START_NS

# The thresholds were chosen on seeds 1 to 4.
_FIRST_SEED = 101


def run(
    seed: int, count: int = 200, has_strong_clutter: bool = False
) -> tuple[BulletinScore, float]:
    """Also gives the processor time for each detection."""
    sources, seen = seeded_detections(seed, count, START_NS, has_strong_clutter)
    arrays = {
        name: ReportingStation.of(name, sensors) for name, sensors in network_arrays().items()
    }
    associator = Associator(EventSettings(model="fennoscandia"), len(arrays))
    started_s = time.process_time()
    events = revised(associator.associate(arrays[s.array].onset(s.detection) for s in seen))
    return score_bulletin(events, sources, seen), (time.process_time() - started_s) / len(seen)


def _line(name: str, marks: BulletinScore) -> str:
    return (
        f"{name}: {marks.formed} of {marks.sources} formed ({marks.formed / marks.sources:.1%}), "
        f"{marks.false} of {marks.events} false ({marks.false / marks.events:.1%}), "
        f"{marks.inside_ellipse / marks.formed:.1%} inside the ellipse"
    )


def main() -> None:
    count = next((int(each) for each in sys.argv[1:] if each.isdigit()), 10)
    seeds = range(_FIRST_SEED, _FIRST_SEED + count)
    results = []
    for seed in seeds:
        results.append(run(seed, has_strong_clutter="--strong-clutter" in sys.argv))
        print(_line(f"seed {seed}", results[-1][0]), flush=True)
    print(
        _line("all", BulletinScore(*map(sum, zip(*(astuple(m) for m, _ in results), strict=True))))
    )
    earth, started_s = TauPyModel("ak135"), time.process_time()
    for distance_deg in range(1, 91):
        earth.get_travel_times(10, distance_deg, ["P"])
    ray_s, cost_s = (time.process_time() - started_s) / 90, sum(s for _, s in results) / len(seeds)
    print(f"{cost_s * 1000:.1f} ms for each detection, {cost_s / ray_s:.2f} times one traced ray")


if __name__ == "__main__":
    main()
