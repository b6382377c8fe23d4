"""`scope` on a feed that the test fills, in virtual time, and `scope` as a real process."""

import subprocess
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from drivers.commands import CommandJob
from fieldkit.live.feed import Feed, SiteHealth, UnitState
from fieldkit.scope.gains import ScopeGains
from fieldkit.scope.session import ScopeSession
from fieldkit.scope.viewer import ScopeViewer
from fieldkit.visit.logbook import Logbook
from station import ChannelId
from station.health import MASSES, HealthReading
from station.times import SECOND_NS
from tests.support.builders import T0_NS, block
from tests.support.processes import ARRAYSTATION, started

RATE_HZ = 40
HEALTHY = dict.fromkeys(MASSES, 3.0) | {HealthReading.GPS_LOCK: 1, HealthReading.SUPPLY_V: 12.6}


class ScriptedScope(Feed):
    """A digitizer for each site, and a viewer on them. The data begins at the laptop's time."""

    def __init__(self, folder, sites=("A0",), inventory=None):
        self.readings, self.age_s, self.changes, self.jobs = dict(HEALTHY), 0, {}, []
        self._channels = {s: tuple(ChannelId("XX", s, "", f"BH{c}") for c in "ZNE") for s in sites}
        self._blocks, self.time_s = [], 0
        self.start_ns = time.time_ns() // SECOND_NS * SECOND_NS
        gains, logbook = ScopeGains(inventory), Logbook("engineer", is_at_site=True)
        self.session = ScopeSession(self, {}, gains, logbook, folder)
        self.viewer = ScopeViewer(self.session)

    def units(self):
        ages_s = dict.fromkeys(self.readings, self.age_s)
        return [
            replace(
                UnitState(s, "any", channels, (SiteHealth(s, dict(self.readings), ages_s),), 0),
                **self.changes,
            )
            for s, channels in self._channels.items()
        ]

    def take_blocks(self):
        blocks, self._blocks = self._blocks, []
        return blocks

    def start(self, unit, command):
        self.jobs.append((unit, CommandJob(command)))
        return self.jobs[-1][1]

    def close(self):
        self.session.close()

    def block(self, start_s, seconds, code="BHZ", site="A0", samples=None, **options):
        made = block(start_s, seconds, f"XX.{site}..{code}", RATE_HZ, **options)
        made = replace(made, start_ns=made.start_ns - T0_NS + self.start_ns)
        return made if samples is None else replace(made, samples=np.rint(samples).astype(np.int32))

    def send(self, *blocks, after_s=0.01):
        self._blocks += blocks
        self.session.step(self.session.now_s + after_s)

    def play(self, seconds, codes=("BHZ", "BHN", "BHE"), wave=None):
        """Send a block a second. `wave` turns times in seconds into counts."""
        for _ in range(seconds):
            samples = wave and wave(self.time_s + np.arange(RATE_HZ) / RATE_HZ)
            blocks = [
                self.block(self.time_s, 1, c, s, samples) for s in self._channels for c in codes
            ]
            self.time_s += 1
            self.send(*blocks, after_s=1)

    def alarms(self):
        """All but that the data runs ahead of the laptop, as it must in virtual time."""
        return [a for a in self.viewer.alarms(self.viewer.sensor) if not a.startswith("TIME is")]

    def logged(self, kind):
        return [each for each in self.session.logbook.entries() if each.kind == kind]


@contextmanager
def served_scope(place, *options):
    """Gives the process, and a function that returns the next address that it prints."""
    words = *ARRAYSTATION, "scope", place, "--no-browser", *options
    with started(*words, stdout=subprocess.PIPE, text=True) as process:
        yield process, lambda: process.stdout.readline().split()[-1]
