"""Kill the real services at random instants; half the kills also tear what was not synced.

python -m benchmarks.kills [KILLS_OF_EACH] [SEED]
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from sim.soak.kills import run_kills


def main(count: int = 100, seed: int = 1) -> None:
    folder = Path(tempfile.mkdtemp())
    outcome = run_kills(folder, seed, count)
    print(json.dumps(outcome.as_json(), indent=2))
    if not outcome.passed:
        sys.exit(f"FAILED; the files are in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
