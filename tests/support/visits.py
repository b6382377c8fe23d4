"""A logbook that is filled on a clock of the test's own."""

from contextlib import contextmanager
from unittest.mock import patch

from drivers.commands import Command, CommandJob
from fieldkit.calibration.result import Calibration, Estimate
from fieldkit.live.feed import SiteHealth, UnitState
from fieldkit.visit.entries import split_visits
from fieldkit.visit.logbook import Logbook
from fieldkit.visit.results import VisitResult
from fieldkit.visit.summary import sum_up
from station.channels import ChannelId
from station.health import HealthReading
from station.times import MINUTE_NS, parse_time_ns

HEALTHY = {
    "gps_lock": 1,
    "clock_offset_us": 2,
    "supply_v": 13.1,
    "mass_z_percent": -2,
    "mass_n_percent": 1,
    "mass_e_percent": 3,
}
CODES = "HHZ", "HHN", "HHE"


def unit(site="A0", serial="6018", codes=CODES, age_s=1.0, **readings):
    values = {HealthReading(k): v for k, v in (HEALTHY | readings).items() if v is not None}
    health = SiteHealth(site, values, dict.fromkeys(values, age_s), {"serial number": serial})
    channels = tuple(ChannelId("XX", site, "", code) for code in codes)
    return UnitState(site, "guralp-serial", channels, (health,), 0.5, listened_s=200)


class Engineer:
    """Each deed takes a minute."""

    def __init__(self, time="2026-06-01T09:00"):
        self.now_ns = parse_time_ns(time)

    @contextmanager
    def writing(self, is_at_site=True):
        self.now_ns += MINUTE_NS
        with patch("time.time_ns", lambda: self.now_ns):
            yield Logbook("engineer", is_at_site)

    def waits(self, minutes):
        self.now_ns += minutes * MINUTE_NS

    def reads(self, **how):
        with self.writing() as logbook:
            logbook.health(unit(**how))

    def commands(self, action, state="done", site="A0", **how):
        job = CommandJob(Command(action=action, **how), state, "so it said", [action.upper(), "ok"])
        with self.writing() as logbook:
            logbook.command(unit(site), job)

    def types(self, *lines):
        with self.writing() as logbook:
            logbook.console(unit(), lines)

    def notes(self, text, site=None):
        with self.writing() as logbook:
            logbook.note(text, site)

    def checks(self, name, verdict="fine", codes=CODES, site="A0", ended_min_ago=None, **more):
        """With `ended_min_ago`, the check is of a file."""
        plots, why = more.pop("plots", ()), f"The {name} says {verdict}."
        results = [
            VisitResult(site=site, subject=code, verdict=verdict, explanation=why, **more)
            for code in codes
        ]
        with self.writing(is_at_site=ended_min_ago is None) as logbook:
            end_ns = self.now_ns - (ended_min_ago or 0) * MINUTE_NS
            logbook.check(name, results, (end_ns - MINUTE_NS, end_ns), plots)

    def calibrates(self, verdict="within tolerance", signal="step", codes=CODES, period_s=100.0):
        result = Calibration(signal, verdict, f"It is {verdict}.", period_s=Estimate(period_s, 0.1))
        with self.writing() as logbook:
            for code in codes:
                logbook.calibration(ChannelId("XX", "A0", "", code), result)

    def does_it_all(self, period_s=100.0, **readings):
        self.reads(**readings)
        self.checks("tap")
        self.checks("channels")
        self.calibrates(period_s=period_s)

    def visit(self, since_ns=None, only=()):
        return sum_up(
            split_visits(Logbook("engineer", True).entries()), self.now_ns, since_ns, only
        )

    def not_fine(self, site=0):
        rows = self.visit().sites[site].rows
        return {row.title: row.result.verdict for row in rows if row.result.verdict != "fine"}
