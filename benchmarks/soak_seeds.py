"""Many seeds of the soak, and then a few with each planted bug, which must be caught.

python -m benchmarks.soak_seeds [SEEDS] [FIRST_SEED] [SEEDS_FOR_EACH_BUG] [PROCESSES]
"""

import logging
import sys
from collections import Counter
from functools import partial
from multiprocessing import Pool

from sim.soak.planted import PLANTED_BUGS
from sim.soak.run import run_soak


def main(seeds: int = 300, first: int = 0, seeds_for_each_bug: int = 4, processes: int = 2) -> None:
    logging.disable()
    totals: Counter[str] = Counter()
    kinds: set[str] = set()
    with Pool(processes) as pool:
        for outcome in pool.imap(partial(run_soak, hours=1), range(first, first + seeds)):
            if not outcome.passed:
                print(f"seed {outcome.seed} FAILED: {outcome.totals}", flush=True)
            totals.update({k: n for k, n in vars(outcome.totals).items() if isinstance(n, int)})
            totals.update(faults=sum(outcome.faults.values()), failed=int(not outcome.passed))
            kinds.update(outcome.faults)
        print(f"{seeds} seeds of an hour, with {len(kinds)} kinds of fault")
        print(*(f"  {name}: {count:,}" for name, count in totals.items()), sep="\n", flush=True)
        for name in PLANTED_BUGS if seeds_for_each_bug else ():
            run = partial(run_soak, hours=1, planted=name)
            outcomes = pool.map(run, range(first, first + seeds_for_each_bug))
            caught = sum(not each.passed for each in outcomes)
            totals.update(failed=int(not caught))
            print(f"{name}: caught in {caught} of {len(outcomes)} seeds", flush=True)
    sys.exit(totals["failed"] > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
