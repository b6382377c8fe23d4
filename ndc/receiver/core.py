"""The NDC's receiving end without its sockets. The tasks that read the stores run apart from it."""

from collections.abc import Callable, Sequence

from ndc.receiver.intake import Intake
from ndc.receiver.reception import StationReception
from ndc.settings import NdcSettings, StationSettings
from ndc.status import NdcStatus, StationStatus
from ndc_link.receiver import Receiver
from station.cd11.trust import Trust
from station.keys.tls import TlsFolder
from station.ranges import RangeSet
from station.runtime.conversation import FINISHED, Caller, Every, Socket
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.times import MINUTE_NS, SECOND_NS, iso, seconds_to_ns


class Ndc:
    """The receiver, and an intake for each station."""

    def __init__(
        self, settings: NdcSettings, trust: Trust, disk: Disk, wall_clock: Callable[[], int]
    ) -> None:
        self.settings = settings
        self.problems = Problems(settings.name)
        self.intakes: dict[str, Intake] = {}
        self._trust, self._disk, self._wall_clock = trust, disk, wall_clock
        self._tls = TlsFolder(settings.tls)
        self.receiver = Receiver(
            settings.name,
            {},
            self.problems,
            seconds_to_ns(settings.silence_timeout_s),
            settings.advertise,
            settings.station_type,
            self._tls,
        )
        self.receive_from(settings.stations, 0)
        self._maintenance_timer, self._contact_timer = Every(MINUTE_NS), Every(SECOND_NS)
        self._now_ns: int | None = None
        self._report_trust(trust)

    @property
    def lines(self) -> list[Caller]:
        """The lines on which the stations' frames are forwarded."""
        return [line for intake in self.intakes.values() for line in intake.destinations.lines]

    def receive_from(self, stations: Sequence[StationSettings], now_ns: int) -> None:
        """Serve these stations from now on, touching none whose settings are the same.

        One that has changed gets a new intake, and is made to call again. If a store cannot be
        opened, InputError is raised and the stations stay as they were.
        """
        ending = {n: each for n, each in self.intakes.items() if each.settings not in stations}
        for intake in ending.values():
            intake.commit(now_ns)
            intake.close()
        # Even if the rest fails, since the commit may have lost frames.
        for name in ending:
            for connection in list(self.receiver.connections(name)):
                connection.leave(FINISHED)
                self.receiver.release(connection)
        kept = {name: intake for name, intake in self.intakes.items() if name not in ending}
        intakes = {each.name: kept.get(each.name) or self._open(each) for each in stations}
        self.intakes.clear()  # The open connections share this dictionary.
        self.intakes.update(intakes)
        self.receiver.stations = {name: intake.problems for name, intake in intakes.items()}
        self.receiver.tls_peers = {each.name: each.tls_peer for each in stations if each.tls_peer}

    def _open(self, station: StationSettings) -> Intake:
        folder = self.settings.store_of(station)
        return Intake(station, self._disk, folder, self._trust, self._wall_clock, self._tls)

    def answer(self, peer: Socket, local: Socket) -> StationReception:
        """Accept a connection, which has yet to name its station."""
        return StationReception(self.receiver, self.intakes, peer, local)

    def step(self, now_ns: int) -> None:
        """Commit what each station has sent, and maintain the stores once a minute.

        Call it before the lines are polled: acknacks cover only what this has synced.
        """
        self._now_ns, maintain = now_ns, self._maintenance_timer.is_due(now_ns)
        is_contact_due = self._contact_timer.is_due(now_ns)
        for name, intake in self.intakes.items():
            if is_contact_due:
                intake.remote.contact.update(
                    self._best_connection(name), now_ns, self._wall_clock()
                )
                intake.remote.queue.expire(self._wall_clock())
            is_whole = intake.commit(now_ns)
            if maintain:
                is_whole &= intake.maintain()
            if not is_whole:
                # A provider takes the first acknack of a connection as the whole truth.
                for connection in self.receiver.connections(name):
                    connection.leave("some frames were not stored; connect again")

    def renew_trust(self, trust: Trust) -> None:
        """Verify with new certificates from now on, and review what was held back."""
        self._trust = trust
        self._report_trust(trust)
        for intake in self.intakes.values():
            intake.renew_trust(trust)

    def _report_trust(self, trust: Trust) -> None:
        for problem in trust.problems:
            self.problems.report("certificate", problem)

    def close(self) -> None:
        """Close every station's stores."""
        for intake in self.intakes.values():
            intake.close()

    def _best_connection(self, station: str) -> StationReception | None:
        """Return the connection that is most likely the station's own, and alive."""
        own = (c for c in self.receiver.connections(station) if isinstance(c, StationReception))
        return max(own, key=lambda each: (not each.is_stranger, each.heard_ns), default=None)

    def _station_status(self, intake: Intake) -> StationStatus:
        best, remote = self._best_connection(intake.settings.name), intake.remote
        if (now_ns := self._now_ns) is not None:
            remote.contact.update(best, now_ns, self._wall_clock())
        to_come = to_backfill = None
        if best is not None and best.offered is not None:
            held = best.acknowledged()
            to_come = (lacking := best.offered - held).size
            overtaken = RangeSet([(-(2**63), held.highest)] if held else [])
            to_backfill = (lacking & overtaken).size
        if (diagnosis := remote.diagnoses.latest) is not None:
            is_current = remote.contact.state == "up" and bool(
                best and best.dialogue.has_diagnosis(now_ns or 0)
            )
            diagnosis = diagnosis.model_copy(update={"is_current": is_current})
        lost_ns = remote.contact.lost_ns
        more = {
            "link": remote.contact.state,
            "no_contact_since": None if lost_ns is None else iso(lost_ns),
            "frames_to_backfill": to_backfill,
            "commands_open": len(remote.queue.open),
            "diagnosis": diagnosis if intake.settings.diagnosis else None,
        }
        return intake.status(best is not None, to_come).model_copy(update=more)

    def status(self) -> NdcStatus:
        """Return the status of reception, without that of the workers and the alerts."""
        stations = list(map(self._station_status, self.intakes.values()))
        return NdcStatus(ndc=self.settings.name, stations=stations, **self.problems.summary())
