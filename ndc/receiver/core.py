"""The NDC's receiving end without its sockets. The tasks that read the stores run apart from it."""

from collections.abc import Callable, Sequence

from ndc.receiver.intake import Intake
from ndc.receiver.reception import StationReception
from ndc.settings import NdcSettings, StationSettings
from ndc.status import NdcStatus
from ndc_link.receiver import Receiver
from station.cd11.trust import Trust
from station.keys.tls import TlsFolder
from station.runtime.conversation import FINISHED, Caller, Every, Socket
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.times import MINUTE_NS, seconds_to_ns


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
        self._maintenance_timer = Every(MINUTE_NS)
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
        maintain = self._maintenance_timer.is_due(now_ns)
        for name, intake in self.intakes.items():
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

    def _frames_to_come(self, station: str) -> int | None:
        """Count the frames that a station holds and we lack, or return None if it has not said."""
        best = max(
            self.receiver.connections(station),
            key=lambda each: (not each.is_stranger, each.heard_ns),
            default=None,
        )
        if best is None or best.offered is None:
            return None
        return (best.offered - best.acknowledged()).size

    def status(self) -> NdcStatus:
        """Return the status of reception, without that of the workers and the alerts."""
        stations = [
            intake.status(bool(self.receiver.connections(name)), self._frames_to_come(name))
            for name, intake in self.intakes.items()
        ]
        return NdcStatus(ndc=self.settings.name, stations=stations, **self.problems.summary())
