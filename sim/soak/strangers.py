"""Callers without a valid key, who use the station's name at the NDC."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from framestore.frame_ids import in_any_run
from sim.links import LAN
from sim.soak.faults import Fault, FaultKinds, Faults
from sim.virtual.network import Circuit, Host
from sim.virtual.world import STATION
from station.cd11.control import Options
from station.cd11.data import build_data_frame
from station.cd11.frame import Frame, FrameType
from station.cd11.subframe import Subframe
from station.channels import ChannelId
from station.keys.ring import Signer
from station.runtime.conversation import Caller, Endpoint, Every, Socket
from station.samples import SampleBlock
from station.times import DAY_NS, SECOND_NS

_ADDRESS = Socket("198.18.0.2", 8041)
_GREETING = Frame.build(FrameType.OPTION_REQUEST, Options(STATION).encode(), STATION).raw
_FRAME_NS = 10 * SECOND_NS


class _Stranger(Caller):
    """Sends some bytes whenever it connects, and then one more each second."""

    def __init__(self, data: bytes) -> None:
        super().__init__()
        self._data, self._timer = data, Every(SECOND_NS)

    def dial(self, now_ns: int) -> Endpoint | None:
        return _ADDRESS if self._timer.is_due(now_ns) else None

    def opened(self, now_ns: int) -> None:
        # The start of a data frame that never ends.
        self.outbox.append(_GREETING + self._data + bytes.fromhex("0000000500010000"))

    def receive(self, data: bytes, now_ns: int) -> None:
        """Ignore whatever the NDC says."""

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        if self._timer.is_due(now_ns):
            self.outbox.append(b"\0")


class Strangers:
    """Runs the faults that callers cause, and checks that the station never repeats a number.

    It sees the station's frames as they arrive, as someone who listens on the link would.
    """

    def __init__(self, faults: Faults) -> None:
        self.violations: list[str] = []
        self._faults, self._world = faults, faults.world
        self._seen: dict[int, Frame] = {}
        self._world.ndc.routes[_ADDRESS] = Circuit(self._world.scheduler, LAN)
        self._world.ndc.on_frame = self._observe
        self._host = Host(self._world.network, lambda now_ns: None)
        kinds: FaultKinds = {
            "stranger_takes_numbers": self._take_numbers,
            "stranger_replays": self._replay,
            "stranger_signs_wrongly": self._sign_wrongly,
            "strangers_trickle": lambda: self._call([b""] * faults.random.choice([4, 40]), 100),
        }
        faults.stream([kinds], 400)

    def _observe(self, frame: Frame) -> None:
        is_stations = frame.key_id == self._world.keys.station_key.key_id and frame.carries_data
        if is_stations and self._seen.setdefault(frame.sequence, frame) != frame:
            self.violations.append(f"sequence number {frame.sequence} was used twice")

    def _call(self, payloads: Sequence[bytes], duration_s: float) -> Fault:
        callers = [_Stranger(each) for each in payloads]
        for caller in callers:
            self._host.add_caller(caller)
        yield duration_s
        for caller in callers:
            self._host.remove_caller(caller)

    def _take_numbers(self) -> Fault:
        """Send empty frames under the station's next numbers, while its links are down."""
        world = self._world
        # Before its first signed frame, nothing tells the station from a stranger.
        while not (self._seen and world.ndc.core.intakes[STATION].numbers.signs_frames):
            yield 5
        key = None if world.ndc.settings.stations[0].accept else world.revoked_key
        first, start_ns = next(reversed(self._seen)) + 1, world.plan.start_ns - 2 * DAY_NS
        frames = [
            build_data_frame(STATION, number, start_ns, _FRAME_NS, [], key)
            for number in range(first, first + 200)
        ]
        for link in world.routes.values():
            link.cut(silently=self._faults.random.random() < 0.5)
        yield from self._call(
            [b"".join(each.raw for each in frames)], self._faults.seconds(20, 100)
        )
        for link in world.routes.values():
            link.restore()

    def _replay(self) -> Fault:
        """Send the oldest frames again, and see that none which had expired is stored."""
        intake, oldest = self._world.ndc.core.intakes[STATION], list(self._seen.values())[:30]
        expired = in_any_run(intake.store.expired) - in_any_run(intake.store.held)
        yield from self._call([b"".join(each.raw for each in oldest)], 10)
        if any(each.sequence in expired and intake.numbers.find(each) for each in oldest):
            self.violations.append("frames that had expired were stored again")

    def _sign_wrongly(self) -> Fault:
        wrong = Signer(self._world.keys.station_key.key_id, lambda signed: b"\1" * 64)
        channel, now_ns = ChannelId("XX", "A0", "", "BHZ"), self._world.scheduler.now_ns
        block = SampleBlock(
            channel, now_ns // _FRAME_NS * _FRAME_NS, Fraction(20), np.ones(1, np.int32)
        )
        subframes = [Subframe.build(block, wrong)] * 300
        frame = build_data_frame(STATION, 1, block.start_ns, _FRAME_NS, subframes, None)
        yield from self._call([frame.raw], 10)
