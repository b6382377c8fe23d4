"""The health of all sites, kept up to date and stamped with the data's time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from concentrator.health.inputs import Input
from concentrator.health.line_quality import LineQuality
from concentrator.health.site import SAMPLE_NS, Site
from concentrator.settings import ConcentratorSettings
from drivers.driver import Driver
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS


class HealthMonitor:
    """Keeps every site's health up to date, and samples it into slow channels."""

    def __init__(self, disk: Disk, problems: Problems) -> None:
        self.lines: dict[Driver, LineQuality] = {}
        self.sites: dict[tuple[Driver, str], Site] = {}
        self._disk, self._problems = disk, problems
        self._timer = Every(SECOND_NS)
        self._leads_ns: dict[Driver, tuple[int, int]] = {}
        """How far each digitizer's time leads the monotonic clock, and when that last held."""
        self._host_lead_ns = 0
        self._began_ns: int | None = None
        self._sampled_ns: int | None = None

    def reconfigure(self, settings: ConcentratorSettings, drivers: Sequence[Driver]) -> None:
        """Set up the inputs, lines and sites for new settings, keeping those that are unchanged."""
        self._is_recorded = settings.health_channels
        self._inputs = [Input(each, self._disk, self._problems) for each in settings.inputs]
        self.lines = {d: self.lines.get(d) or LineQuality(d.problems) for d in drivers}
        self._leads_ns = {d: each for d, each in self._leads_ns.items() if d in drivers}
        known, self.sites = self.sites, {}
        per_site: Counter[str] = Counter()
        for driver, table in zip(drivers, settings.digitizers, strict=True):
            for code, health in driver.health.items():
                name = next(channel for channel in driver.streams.values() if channel.site == code)
                # A second digitizer at a site needs a location code of its own.
                name = replace(name, location=f"H{per_site[code] % 10}" if per_site[code] else "")
                per_site[code] += 1
                site = known.get((driver, code))
                if site is None or site.name != name:
                    site = Site(name, health, self.lines[driver], table.clip_counts)
                site.inputs = [i for i in self._inputs if code in (i.settings.sites or [code])]
                self.sites[driver, code] = site
        recorded = {replace(channel, network="") for channel in settings.recorded}
        self._is_free = lambda block: replace(block.channel, network="") not in recorded

    def note_time(self, driver: Driver, data_ns: int, now_ns: int) -> None:
        """Follow a digitizer's freshest data, since the host's clock may say 1970.

        Late data is no guide, unless nothing else has come for ten minutes.
        """
        lead_ns = data_ns - now_ns
        known_ns, confirmed_ns = self._leads_ns.get(driver, (lead_ns, now_ns))
        if abs(lead_ns - known_ns) <= 2 * SAMPLE_NS:
            self._leads_ns[driver] = known_ns, now_ns
        elif lead_ns > known_ns or now_ns - confirmed_ns > 10 * MINUTE_NS:
            self._leads_ns[driver] = lead_ns, now_ns

    def data_time_ns(self, now_ns: int) -> int | None:
        """Return the present time by the digitizers' clocks, or None before any data.

        It is their median, so that one wrong clock moves nothing. The host decides between two.
        """
        leads_ns = sorted(lead_ns for lead_ns, _ in self._leads_ns.values())
        middle = leads_ns[(len(leads_ns) - 1) // 2 : len(leads_ns) // 2 + 1]
        return now_ns + min(middle, key=lambda ns: abs(ns - self._host_lead_ns)) if middle else None

    def step(self, now_ns: int, wall_ns: int) -> list[SampleBlock]:
        """Update inputs, lines and sites once a second, and return the slow blocks that are due."""
        if not self._timer.is_due(now_ns):
            return []
        self._host_lead_ns = wall_ns - now_ns
        if self._began_ns is None:
            self._began_ns = now_ns
        for each in self._inputs:
            each.read()
        for line in self.lines.values():
            line.update(now_ns)
        for site in self.sites.values():
            site.update(now_ns)
        if (time_ns := self.data_time_ns(now_ns)) is None:
            if now_ns - self._began_ns <= MINUTE_NS:
                return []
            time_ns = wall_ns  # With every digitizer dead, an open vault must still be reported.
        time_ns -= time_ns % SAMPLE_NS
        if not self._is_recorded or time_ns == self._sampled_ns:
            return []
        self._sampled_ns = time_ns
        due = (block for site in self.sites.values() for block in site.sample(time_ns, now_ns))
        return list(filter(self._is_free, due))

    def flush(self) -> list[SampleBlock]:
        """Return all the slow channels' pending samples as blocks, due or not."""
        due = (block for site in self.sites.values() for block in site.flush())
        return list(filter(self._is_free, due))
