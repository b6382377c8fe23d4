"""The soak's foreign station, and the foreign consumers to which its NDC forwards."""

from collections.abc import Iterable
from pathlib import Path

from sim.foreign.consumer import CONSUMER_HABITS, ForeignConsumer
from sim.foreign.station import SENDER_HABITS
from sim.foreign.world import ForeignSite, serve_consumer
from sim.soak.checker import count_not_forwarded
from sim.soak.faults import Fault, Faults, link_faults
from station.cd11.subframe import NOT_A_SENSOR
from station.runtime.conversation import Socket

_OURS_GOES_TO, _THEIRS_GOES_TO = Socket("203.0.113.1", 8041), Socket("203.0.113.2", 8041)
FORWARDING_OURS = {"forward": [{"name": "IDC", "routes": [_OURS_GOES_TO], "channels": ["!V??"]}]}
FORWARDING_THEIRS = {"forward": [{"name": "IDC", "routes": [_THEIRS_GOES_TO]}]}


class OtherPrograms:
    """A foreign station and two foreign consumers, with habits that the seed picks."""

    def __init__(self, faults: Faults) -> None:
        world, random = faults.world, faults.random
        self._world = world
        self.site = ForeignSite(world, random.choice(list(SENDER_HABITS.values())))
        habits = random.choice(list(CONSUMER_HABITS.values()))
        self._consumers = {
            _OURS_GOES_TO: ForeignConsumer(habits, lambda each: each.sensor_type != NOT_A_SENSOR),
            # Nobody could get a restarted station's frames into one that discards by number.
            _THEIRS_GOES_TO: ForeignConsumer(CONSUMER_HABITS["gms"]),
        }
        for address, consumer in self._consumers.items():
            link = serve_consumer(world, address, consumer)
            faults.stream([link_faults(faults, link, 120)], 900, str(address))
        kinds = link_faults(faults, self.site.link, 300)
        faults.stream([kinds | {"foreign_command_response": self._answer_command}], 500, "foreign")

    def _answer_command(self) -> Fault:
        self.site.sender.answer_command()
        yield 0

    @property
    def is_settled(self) -> bool:
        """Whether no frame waits at the foreign station, or to be forwarded."""
        stations = self._world.ndc.core.status().stations
        is_forwarding = any(to.frames_waiting for each in stations for to in each.destinations)
        return not (is_forwarding or self.site.sender.unacknowledged)

    def violations(self, day_files: Iterable[tuple[Path, bytes]]) -> list[str]:
        """Return what the consumers complain of, and whether they lack any archived sample."""
        consumers = self._consumers.values()
        found = [complaint for each in consumers for complaint in each.complaints][:5]
        blocks = (subframe.to_block("XX") for each in consumers for subframe in each.subframes)
        if count := count_not_forwarded(day_files, blocks):
            found.append(f"{count:,} archived samples were never forwarded")
        return found
