"""A station in virtual time, seen through all four of its NDC's views at once."""

import html
import re
from dataclasses import dataclass
from fractions import Fraction
from types import SimpleNamespace
from unittest.mock import patch

from prometheus_client.parser import text_string_to_metric_families

from arraystation.cli.common import status_text
from ndc.monitoring.alarms import AlarmOutbox, StationAlarms
from ndc.monitoring.metrics import ndc_metrics
from ndc.monitoring.snapshot import Snapshots
from ndc.monitoring.station_timeline import TimelineWriter
from ndc.serving.web.pages import Pages
from ndc.sources import Sources
from station.metadata.geometry import Sensor
from station.metadata.writing import write_sensors
from station.runtime.problems import Problems
from tests.support.worlds import TestWorld, dm24

_LEVELS = {"good": 0, "unknown": 1, "warning": 2, "fault": 3}


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


@dataclass
class Views:
    overview: str
    station_page: str
    status: str
    status_json: dict
    needs_attention: bool
    metrics: dict
    alarms: dict
    """The subject and detail of each alarm that stands, by its kind."""

    def level(self, check):
        """The level of a check, after making sure that the page, `status` and the metric agree."""
        finding = self.status_json["health"]["stations"]["XARR"][check]
        level = _LEVELS[finding["level"]]
        assert self.metrics["station_condition", "XARR", check] == level
        mark = f'level{level}"><b[^>]*>.</b> <span>{re.escape(html.escape(finding["text"]))}<'
        assert re.search(mark, self.station_page), finding
        for detail in finding["details"]:
            assert detail in self.status and detail in text_of(self.station_page)
            assert detail in text_of(self.overview) or check == "masses"
        if level >= 2:
            assert self.needs_attention and "needs attention" in self.overview
            assert f"XARR {check}, {finding['level'].upper()}: {finding['text']}" in self.status
        return finding["level"]

    def text(self, check):
        return self.status_json["health"]["stations"]["XARR"][check]["text"]

    def site_level(self, site):
        level = int(re.search(f'data-site="{site}" class="site level(.)', self.station_page)[1])
        assert self.metrics["site_condition", "XARR", site] == level
        return list(_LEVELS)[level]

    def section(self, name):
        return text_of(re.search(f'(?s)id="{name}".*?</section>', self.station_page)[0])

    @property
    def outages(self):
        table = re.search(r'(?s)id="outages".*?<tbody>(.*?)</table>', self.station_page)
        rows = re.findall(r"<tr>(.*?)</tr>", table[1]) if table else []
        return [[text_of(cell) for cell in re.findall(r"<td.*?</td>", row)][1:] for row in rows]

    def is_all_well(self):
        checks = self.status_json["health"]["stations"]["XARR"].keys() - {"metadata", "certificate"}
        is_good = {self.level(check) for check in checks} == {"good"}
        return is_good and not self.needs_attention and "needs attention" not in self.overview


class WatchedWorld(TestWorld):
    """Sites A0 on a serial line, and A1 and A2 over TCP, checked every other second."""

    def __init__(self, folder, *units, diagnosis=True, station=None, **more):
        units = units or (dm24(components="ZN"), dm24("tcp", "A1"), dm24("tcp", "A2"))
        channels = [channel for unit in units for channel in unit.channels]
        sensors = [
            Sensor(each, 60 + int(each.site[1]) / 100, 10, 0, Fraction(20), 0, -90, 0.1)
            for each in channels
        ]
        write_sensors(sensors, folder / "stations.xml")
        super().__init__(
            *units,
            stormy=False,
            started=False,
            folder=folder,
            station={"health_channels": True, **(station or {})},
            at_the_ndc={"inventory": folder / "stations.xml", "diagnosis": diagnosis},
            **more,
        )
        self.units = {unit.name: unit for unit in units}
        self.settings = self.ndc.settings.model_copy(
            update={"services": self.ndc.settings.services.model_copy(update={"min_free_disk": 0})}
        )

    def start(self):
        super().start()
        self.restart_services()
        return self

    def restart_services(self):
        self.sources = Sources(self.settings)
        self._snapshots = Snapshots(self.sources, self.ndc.wall_clock())
        self.outbox = AlarmOutbox(self.settings.alerts)
        self._alarms = StationAlarms(self.outbox, TimelineWriter(self.sources, Problems("")).record)
        self._pages = Pages(self.sources, SimpleNamespace(recent=lambda: self.snapshot))
        self.worst = {}
        """The worst level that each check has had."""

    def watch(self, seconds):
        for _ in range(seconds // 2):
            self.run(2)
            while self.sources.follow():
                pass
            self.snapshot = self._snapshots.assess(self.ndc.core.status(), self.ndc.wall_clock())
            self._alarms.review(self.snapshot)
            for check, finding in self.snapshot.conditions[0].findings.items():
                self.worst[check] = max(finding.level, self.worst.get(check, 0))
        return self.views()

    def views(self):
        snapshot = self.snapshot
        status = snapshot.status.model_copy(update={"health": snapshot.health()})
        with patch.object(status_text, "time", SimpleNamespace(time_ns=self.ndc.wall_clock)):
            lines, is_troubled = (
                status_text.status_lines(status),
                status_text.needs_attention(status),
            )
        families = text_string_to_metric_families(ndc_metrics(snapshot, {}, {}))
        latest = {each.body["kind"]: each for each in self.outbox.messages()}
        return Views(
            self._pages.overview({}),
            self._pages.station({"name": "XARR"}),
            "\n".join(lines),
            status.as_json(),
            is_troubled,
            {
                (each.name.removeprefix("arraystation_"), *each.labels.values()): each.value
                for family in families
                for each in family.samples
            },
            {
                kind: f"{each.subject} | {each.body['detail']}"
                for kind, each in latest.items()
                if each.body["state"] == "raised"
            },
        )


def running(folder, *units, **more):
    """A station that has been well for two minutes, up to 23:02 on 2025-12-31."""
    world = WatchedWorld(folder, *units, **more).start()
    views = world.watch(120)
    assert views.is_all_well() and not world.outbox.messages() and not views.outages
    world.worst.clear()
    return world
