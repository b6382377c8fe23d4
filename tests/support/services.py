"""A station and its NDC as real processes on loopback, with digitizers that run fast."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import obspy

from framestore import FrameReader
from sim import bench
from station import InputError
from station.formats.toml_text import digitizer_toml
from station.runtime import control
from station.runtime.disk import Disk
from tests.support.benches import running
from tests.support.builders import make_keys
from tests.support.worlds import unit_of


def until(is_reached, patience_s=120):
    """Asks again and again. A service that does not answer yet has not reached it."""
    deadline_s = time.monotonic() + patience_s
    while True:
        with suppress(InputError):
            if result := is_reached():
                return result
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.02)


class RunningStation(ExitStack):
    """Station XARR, with keys for the sites A0 and A1."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.address, self.tables = folder, bench.free_address(), {}
        self.config, self.ndc_config = folder / "concentrator.toml", folder / "ndc.toml"
        self.keys = make_keys(folder)[0]
        self.ndc_config.write_text(
            f'listen = "{self.address}"\n'
            '[[station]]\nname = "XARR"\nnetwork = "XX"\nbudget = "2 MB"\n'
        )

    def plug_in(self, site, kind="guralp-serial"):
        self.tables[site] = self.enter_context(running(unit_of(kind, site), self.folder, speed=60))

    def configure(self, *sites, more=""):
        tables = "\n".join(digitizer_toml(self.tables[site]) for site in sites)
        destination = f'[[destination]]\nname = "NDC"\nroutes = ["{self.address}"]'
        self.config.write_text(f'station = "XARR"\n{more}\n{destination}\n{tables}\n')

    def start(self, service, **environment):
        command = sys.executable, "-m", "arraystation", service, self.folder / f"{service}.toml"
        process = self.enter_context(subprocess.Popen(command, env=os.environ | environment))
        self.callback(process.terminate)
        until(self.status if service == "concentrator" else self.ndc_status)
        return process

    def status(self):
        return control.ask(self.folder / "buffer", "status")

    def ndc_status(self):
        return control.ask(self.folder / "frames", "status")["stations"][0]

    def frames(self):
        return list(FrameReader(Disk(), self.folder / "buffer"))

    def more_frames(self, count=3):
        wanted = len(self.frames()) + count
        until(lambda: len(self.frames()) >= wanted)

    def archive(self):
        control.ask(self.folder / "frames", "flush")
        until(lambda: not control.ask(self.folder / "frames", "status")["flushing"])
        paths = (self.folder / "archive").glob("*/*/*/BH*/*")
        return sum((obspy.read(path) for path in paths), obspy.Stream()).sort().merge(-1)
