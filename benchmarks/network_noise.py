"""How many false events the noise of a network of single sites makes.

python -m benchmarks.network_noise [HOURS]

Each of ten sites over 1,300 km has 240 unrelated onsets a day, a third of them with an SNR over 7.
"""

import sys

import numpy as np

from seismology.association import Associator
from seismology.events import Onset, Place
from seismology.location import Solution
from seismology.settings import EventSettings
from sim.soak.run import START_NS
from station.times import HOUR_NS

SITES = [
    Place(f"N{number}", *place)
    for number, place in enumerate(
        [(60.4, 5.3), (59.2, 5.2), (61.2, 6.2), (59.6, 9.6), (62.6, 7.5), (64.5, 12), (68.1, 13.5),
         (69.6, 18.9), (69, 23.2), (66.2, 14.8)]
    )
]  # fmt: skip


def false_events(hours: int) -> list[Solution]:
    random = np.random.default_rng(1)
    onsets = [
        Onset(site, START_NS + int(time_ns), "unknown", 0.4, snr=4 * (1 + random.pareto(2)))
        for site in SITES
        for time_ns in random.uniform(0, hours * HOUR_NS, 10 * hours)
    ]
    return Associator(EventSettings(), len(SITES)).associate(onsets)


if __name__ == "__main__":
    hours = int(sys.argv[1]) if len(sys.argv) > 1 else 48
    print(f"{len(false_events(hours))} false events in {hours} h")
