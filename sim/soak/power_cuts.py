"""Power cuts for real processes: a disk that notes what is not yet synced, so it can be torn.

`python -m sim.soak.power_cuts concentrator|ndc CONFIG` runs a service on such a disk.
"""

import sys
from pathlib import Path
from random import Random

from sim.virtual.disk import torn
from station.runtime.disk import Disk
from station.runtime.logs import log_to_stderr

_SAFE = -1


def write_log_of(config: Path) -> Path:
    """Return the path of the write log for the service with a configuration file."""
    return config.with_suffix(".writes")


class TearableDisk(Disk):
    """The real disk, with a log of where each file's unsynced bytes begin."""

    def __init__(self, write_log: Path) -> None:
        super().__init__()
        self._write_log = write_log

    def _note(self, path: Path, unsynced_from: int) -> None:
        with self._write_log.open("ab", buffering=0) as write_log:
            write_log.write(f"{unsynced_from} {path}\n".encode())

    def append(self, path: Path, data: bytes) -> None:
        """Log where the unsynced bytes begin, and then append them."""
        self._note(path, self.size(path))
        super().append(path, data)

    def sync(self, path: Path) -> None:
        """Sync a file, and then log that all of it is safe."""
        super().sync(path)
        self._note(path, _SAFE)

    def replace(self, path: Path, data: bytes) -> None:
        """Log that a file has nothing to tear, and then replace it."""
        self._note(path, _SAFE)
        super().replace(path, data)


def cut_power(write_log: Path, random: Random) -> int:
    """Tear whatever dead processes left unsynced, and return how many files had any."""
    unsynced: dict[Path, int] = {}
    for line in Disk().read(write_log).decode().splitlines():
        offset, _, name = line.partition(" ")
        if int(offset) == _SAFE:
            unsynced.pop(Path(name), None)
        else:
            unsynced.setdefault(Path(name), int(offset))
    for path, start in unsynced.items():
        if data := Disk().read(path):
            path.write_bytes(data[:start] + torn(data[start:], random))
    write_log.unlink(missing_ok=True)
    return len(unsynced)


def main() -> None:
    """Run the service that the command line names, on a disk that can be torn."""
    # By its full name, under which the NDC's workers can find the class too.
    from sim.soak import power_cuts

    log_to_stderr()
    service, config = sys.argv[1], Path(sys.argv[2])
    disk = power_cuts.TearableDisk(write_log_of(config))
    if service == "ndc":
        from ndc.service import run_ndc

        run_ndc(config, disk)
    else:
        from concentrator.service import run_concentrator

        run_concentrator(config, disk)


if __name__ == "__main__":
    main()
