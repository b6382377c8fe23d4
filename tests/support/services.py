"""A station and its NDC as real processes on loopback. Data flows only when a test records it."""

import os
from contextlib import ExitStack

import obspy

from framestore import FrameReader
from sim import bench
from station.formats.toml_text import digitizer_toml
from station.runtime import control
from station.runtime.disk import Disk
from tests.support.benches import Bench
from tests.support.builders import make_keys
from tests.support.processes import ARRAYSTATION, started
from tests.support.waiting import until
from tests.support.worlds import unit_of


class RunningStation(ExitStack):
    """Station XARR, with keys for the sites A0 and A1."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.address = folder, bench.free_address()
        self.tables, self.benches, self.time_s = {}, {}, 0
        self.config, self.ndc_config = folder / "concentrator.toml", folder / "ndc.toml"
        self.buffer = folder / "buffer"
        self.keys = make_keys(folder)[0]
        self.ndc_config.write_text(
            f'listen = "{self.address}"\n'
            '[[station]]\nname = "XARR"\nnetwork = "XX"\nbudget = "2 MB"\n'
        )

    def plug_in(self, site, kind="guralp-serial", unit=None):
        connected = Bench(unit or unit_of(kind, site), self.folder, self.time_s)
        self.benches[site], self.tables[site] = self.enter_context(connected), connected.table

    def configure(self, *sites, more="", destination=""):
        tables = "\n".join(digitizer_toml(self.tables[site]) for site in sites)
        destination = f'[[destination]]\nname = "NDC"\nroutes = ["{self.address}"]\n{destination}'
        self.config.write_text(f'station = "XARR"\n{more}\n{destination}\n{tables}\n')

    def start(self, service, **environment):
        command = *ARRAYSTATION, service, self.folder / f"{service}.toml"
        process = self.enter_context(started(*command, env=os.environ | environment))
        ask = self.status if service == "concentrator" else self.ndc_status
        until(lambda: process.poll() is not None or ask())
        assert process.poll() is None, f"the {service} ended with status {process.returncode}"
        return process

    def status(self):
        return control.ask(self.buffer, "status")

    def ndc_status(self):
        return control.ask(self.folder / "frames", "status")["stations"][0]

    def record(self, seconds):
        """Have each digitizer that the concentrator reads sample, and wait until it has it all."""
        for done_s in range(0, seconds, 60):
            self._record(min(60, seconds - done_s))

    def _record(self, seconds):
        def when_connected():
            status = self.status()
            lines = [(each, self.benches[each["name"]].unit) for each in status["digitizers"]]
            return all(line["connected"] and unit.is_heard for line, unit in lines) and status

        before = until(when_connected)
        benches = [self.benches[each["name"]] for each in before["digitizers"]]
        wanted = before["samples_taken"] - sum(each.unit.samples_sent for each in benches)
        for each in benches:
            each.sample(seconds)
        wanted += sum(each.unit.samples_sent for each in benches)
        self.time_s += seconds

        def has_all():
            if self.status()["samples_taken"] >= wanted:
                return True
            for each in benches:
                each.prompt()
            return False

        until(has_all)

    def deliver(self):
        """Wait until the NDC has acknowledged all that is recorded."""
        control.ask(self.buffer, "flush")
        until(lambda: self.status()["destinations"][0]["frames_waiting"] == 0)

    def frames(self):
        control.ask(self.buffer, "flush")
        return list(FrameReader(Disk(), self.buffer))

    def archive(self):
        control.ask(self.folder / "frames", "flush")
        until(lambda: not control.ask(self.folder / "frames", "status")["flushing"])
        paths = (self.folder / "archive").glob("*/*/*/BH*/*")
        return sum((obspy.read(path) for path in paths), obspy.Stream()).sort().merge(-1)
