"""A digitizer with an authentication module, as a CMG-AM: it signs and sends CD-1.1 by itself."""

import tempfile
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ndc_link.sender import Sender
from ndc_link.settings import DestinationSettings
from sim.digitizers.digitizer import HELD_PACKETS, Digitizer
from station.cd11.data import build_data_frame
from station.cd11.subframe import Subframe
from station.channels import ChannelId
from station.health import Health
from station.keys.certificates import generate_key
from station.keys.dsa import generate_dsa_key, without_deprecation_warning
from station.keys.key_folder import KeyFolder
from station.keys.ring import Signer
from station.ranges import RangeSet
from station.runtime.conversation import Caller, Socket
from station.samples import SampleBlock
from station.status import NO_FLAGS, Flag
from station.times import SECOND_NS

_FRAME_NS = 10 * SECOND_NS


class SigningUnit(Digitizer):
    """A digitizer that signs ten-second frames with its own key, and holds them for back-fill."""

    calls = "tcp"

    def __init__(self, name: str, channels: Sequence[ChannelId], uses_dsa: bool = False) -> None:
        super().__init__(name, channels)
        self.tamper_flags = NO_FLAGS
        self.held = RangeSet()
        self.signer: Signer | None = None
        self._uses_dsa = uses_dsa
        self._frames: dict[int, bytes] = {}
        self._ready: dict[int, list[SampleBlock]] = {}
        self._health = Health()
        self._sender: _UnitSender | None = None

    def enrol(self, station: str, trust: Path) -> None:
        """Make the unit's DSA or ECDSA key, and put its certificate in `trust`."""
        with tempfile.TemporaryDirectory() as secret, without_deprecation_warning():
            key = generate_dsa_key() if self._uses_dsa else None
            generate_key(station, self.channels[0].site, Path(secret), trust, key=key)
            folder = KeyFolder(Path(secret), station)
            self.signer = folder.signer(folder.held()[0])

    def _cut(self, block: SampleBlock, everything: bool) -> SampleBlock:
        for part in block.split(_FRAME_NS):
            start_ns = part.start_ns - part.start_ns % _FRAME_NS
            if not everything and part.end_ns < start_ns + _FRAME_NS:
                return part
            self._ready.setdefault(start_ns, []).append(part)
        return block.part(0, 0)

    def sample(self, blocks: Iterable[SampleBlock]) -> None:
        """Digitize ground motion, and send a frame for each interval that is complete."""
        super().sample(blocks)
        self._send_frames()

    def flush(self) -> None:
        """Send frames for the intervals that are not complete yet."""
        super().flush()
        self._send_frames()

    def _send_frames(self) -> None:
        ready, self._ready = self._ready, {}
        for start_ns, blocks in ready.items():
            self._health.set_lock(self.clock.is_locked, start_ns)
            self._health.set_offset(self.clock.admitted_error_us)
            subframes = [Subframe.build(self._with_status(each), self.signer) for each in blocks]
            number = self.packets_made
            frame = build_data_frame(
                self.name[:8], number, start_ns, _FRAME_NS, subframes, self.signer
            )
            self._count(*blocks)
            self._frames[number] = frame.raw
            self._frames.pop(number - HELD_PACKETS, None)
            self.held = RangeSet([(self.oldest_held, number + 1)])
            if self._sender is not None:
                self._sender.fresh.append(number)

    def _with_status(self, block: SampleBlock) -> SampleBlock:
        flags = self.tamper_flags | (Flag.CALIBRATING if self._is_calibrating(block) else NO_FLAGS)
        return replace(block, status=self._health.clock_status(flags))

    def _send_status(self, time_ns: int) -> None:
        """Send nothing, since each subframe carries its own status."""

    def read(self, sequence: int) -> bytes | None:
        """Return a frame's bytes for the sender, if it is still held."""
        return self._frames.get(sequence)

    def about_to_expire(self) -> RangeSet:
        """Return no frames, so that the sender gives none of them priority."""
        return RangeSet()

    def reboot(self) -> None:
        """Lose the waiting samples and the connection. Its frames and their count are on flash."""
        super().reboot()
        if self._sender is not None:
            self._sender.close("rebooting")

    def erase(self) -> None:
        """Wipe the flash: forget every frame, and number from zero."""
        self._frames.clear()
        self.held, self.packets_made = RangeSet(), 0

    @property
    def oldest_held(self) -> int:
        """The number of the oldest frame that is still held."""
        return self.packets_made - len(self._frames)

    @property
    def is_heard(self) -> bool:
        """Whether its sender is connected and streaming."""
        return self._sender is not None and self._sender.is_streaming

    def caller(self, concentrator: Socket) -> Caller:
        """Make the CD-1.1 sender that connects to the concentrator."""
        settings = DestinationSettings(name="ARRAY", routes=[concentrator], silence_timeout_s=45)
        self._sender = _UnitSender(self.name[:8], settings, self, self.signer)
        self._sender.problems.is_logged = False
        return self._sender

    def settings(self, lines: Mapping[str, str]) -> dict[str, Any]:
        """Return the `[[digitizer]]` table for the `cd11` driver."""
        return self._table("cd11", {str(each): each for each in self.channels}, **lines)


class _UnitSender(Sender):
    """A sender that offers new frames at its next poll, since they are made without a clock."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.fresh: deque[int] = deque(maxlen=6)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        while self.fresh:
            self.backlog.offer(self.fresh.popleft(), now_ns)
        super().poll(now_ns, line_is_idle)
