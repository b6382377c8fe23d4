"""Time `probe` on a talking unit of each kind and baud rate, against the time between its blocks.

python -m benchmarks.probe_time [RUNS] [KIND ...]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from drivers.line import BAUD_RATES
from sim.bench import free_address
from sim.digitizers.kinds import SINGLE_KINDS

_COMMAND = sys.executable, "-m", "arraystation"
_BLOCK_S = 5
_WARM_UP_S = 12
_CALLING = "nanometrics-udp", "nanometrics-np", "cd11"


def _cases(kind: str, folder: Path) -> Iterator[tuple[str, list[str], list[str]]]:
    """Yield each line's name, with the arguments of `sim serve` and of `probe`."""
    address = str(free_address())
    if not kind.endswith("serial"):
        yield "network", ["--address", address], [address] + ["--listen"] * (kind in _CALLING)
        return
    port = str(folder / "port")
    for baud in sorted(BAUD_RATES):
        yield f"{baud} baud", ["--terminal", port, "--baud", str(baud)], [port]
    yield "terminal server", ["--address", address], [address]


def _time_s(kind: str, words: list[str], folder: Path) -> float:
    environment = os.environ | {"ARRAYSTATION_LOGBOOK": str(folder / "logbook")}
    began_s = time.monotonic()
    done = subprocess.run(
        [*_COMMAND, "probe", *words, "--json"], capture_output=True, text=True, env=environment
    )
    taken_s = time.monotonic() - began_s
    found = json.loads(done.stdout or "{}")
    if len(found.get("streams", ())) != 3 + kind.startswith("guralp"):
        sys.exit(f"{kind}: probe did not find every stream\n{done.stdout}{done.stderr}")
    return taken_s


def main(runs: int = 3, *kinds: str) -> None:
    print(f"{'kind':20}{'line':17}{'least':>8}{'most':>8}  most / {_BLOCK_S} s of a DM24's block")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for kind in kinds or map(str, SINGLE_KINDS):
            for line, served, probed in _cases(kind, folder):
                words = [*_COMMAND, "sim", "serve", "--digitizer", kind, *served]
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                with subprocess.Popen(words, cwd=folder, **quiet) as unit:
                    try:
                        time.sleep(_WARM_UP_S)
                        times_s = []
                        for run in range(runs):
                            # Each run begins at another point between two blocks.
                            time.sleep((run * _BLOCK_S / runs - time.time()) % _BLOCK_S)
                            times_s.append(_time_s(kind, probed, folder))
                    finally:
                        unit.terminate()
                least_s, most_s = min(times_s), max(times_s)
                figures = f"{least_s:6.1f} s{most_s:6.1f} s  {most_s / _BLOCK_S:.1f}"
                print(f"{kind:20}{line:17}{figures}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3, *sys.argv[2:])
