"""What a running station adds to a visit's report: its links, and its maintenance log."""

from collections.abc import Iterator
from contextlib import suppress

from concentrator.maintenance import MaintenanceLog
from concentrator.settings import ConcentratorSettings
from concentrator.status import ConcentratorStatus, ask_concentrator
from fieldkit.visit.entries import LogbookEntry
from fieldkit.visit.results import VisitResult, VisitVerdict
from station.errors import InputError
from station.runtime import control
from station.runtime.disk import Disk
from station.times import parse_time_ns

_FRAMES_IN_TRANSIT = 10


def judge_station(settings: ConcentratorSettings) -> list[VisitResult]:
    """Say whether the concentrator runs, and whether its data leaves the station."""
    if control.is_running(settings.store):
        found = list(_judge(ask_concentrator(settings.store)))
    else:
        step = "Start it. If this file is a copy, make the report on the station's own host."
        found = [("concentrator", VisitVerdict.MEND, "It is not running.", step)]
    return [
        VisitResult(
            site=settings.station, subject=subject, verdict=verdict, explanation=why, next_step=step
        )
        for subject, verdict, why, step in found
    ]


def maintenance_entries(settings: ConcentratorSettings, since_ns: int) -> Iterator[LogbookEntry]:
    """Yield what the station itself has logged since a time, by anyone, as notes."""
    for each in MaintenanceLog(Disk(), settings.store).read():
        with suppress(InputError):
            if (time_ns := parse_time_ns(each["time"])) >= since_ns:
                yield LogbookEntry(
                    time_ns=time_ns,
                    user=each["user"],
                    kind="note",
                    is_at_site=False,
                    name=f"{settings.station}'s log, {each['kind']}",
                    text=each["text"],
                )


def _judge(status: ConcentratorStatus) -> Iterator[tuple[str, VisitVerdict, str, str]]:
    parts = [status, status.store, status.keys, *status.digitizers, *status.destinations]
    if advice := [text for part in parts for text in getattr(part, "advice", [])]:
        why = " ".join(f"{text.rstrip('.')}." for text in dict.fromkeys(advice))
        yield "concentrator", VisitVerdict.MEND, why, "See 'arraystation status'."
    else:
        yield "concentrator", VisitVerdict.FINE, "It is running, and has no complaint.", ""
    for each in status.destinations:
        subject, waiting = f"link to {each.name}", f"{each.frames_waiting:,} frames to send"
        if not each.connected:
            step = "Check the modem, the cables and the address, with 'arraystation preflight'."
            yield subject, VisitVerdict.MEND, f"It is down, with {waiting}.", step
        elif each.frames_waiting > _FRAMES_IN_TRANSIT:
            step = "See in 'arraystation status' that the number falls."
            yield subject, VisitVerdict.UNKNOWN, f"It is up, but has {waiting}.", step
        else:
            yield subject, VisitVerdict.FINE, f"It is up by {each.route}, with {waiting}.", ""
