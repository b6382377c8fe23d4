"""Many seeds of the soak, and the same check on an NDC that acknowledges before it syncs.

python -m benchmarks.soak_seeds [SEEDS] [HOURS] [PROCESSES]
"""

import logging
import sys
from collections import Counter
from functools import partial
from multiprocessing import Pool

from sim.soak.run import run_soak

_BROKEN_SEEDS = 6


def main(seeds: int = 200, hours: int = 1, processes: int = 2) -> None:
    logging.disable()
    totals: Counter[str] = Counter()
    kinds: list[int] = []
    with Pool(processes) as pool:
        for outcome in pool.imap(partial(run_soak, hours=hours), range(seeds)):
            if not outcome.passed:
                print(f"seed {outcome.seed} FAILED: {outcome.totals}", flush=True)
            totals.update({k: n for k, n in vars(outcome.totals).items() if isinstance(n, int)})
            totals.update(faults=sum(outcome.faults.values()), failed=int(not outcome.passed))
            kinds.append(len(outcome.faults))
        print(f"{seeds} seeds of {hours} h, each with {min(kinds)} to {max(kinds)} kinds of fault")
        print(*(f"  {name}: {count:,}" for name, count in totals.items()), sep="\n")
        broken = pool.map(
            partial(run_soak, hours=hours, ack_before_sync=True), range(_BROKEN_SEEDS)
        )
    print(
        "samples lost when acknowledging before the sync:", [o.totals.samples_lost for o in broken]
    )
    sys.exit(totals["failed"] > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
