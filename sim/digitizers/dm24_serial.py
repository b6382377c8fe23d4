"""A DM24 on a serial line, in its DIRECT mode with block recovery."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from drivers.guralp.console_visit import ENTER
from drivers.guralp.gcf import decode_block
from drivers.guralp.serial_frames import ACK, NAK, REPLY_BYTES, decode_reply, encode_frame
from sim.digitizers.digitizer import HELD_PACKETS, Services
from sim.digitizers.dm24 import Dm24
from sim.digitizers.dm24_console import Dm24Console
from station.channels import ChannelId
from station.runtime.conversation import Conversation
from station.times import MILLISECOND_NS, SECOND_NS

_MS_GAP_NS = 150 * MILLISECOND_NS
_BITS_PER_BYTE = 10


class SerialDm24(Dm24):
    """A DM24 that sends a block at a time, waits briefly for its reply, and rewinds on a NAK."""

    def __init__(self, name: str, streams: Mapping[str, ChannelId], block_s: int = 5) -> None:
        super().__init__(name, streams, block_s)
        self.rewind_repeats_later_blocks = True
        """The manual does not say whether it does, so the driver is tested both ways."""
        self.is_plugged_in = False
        self._unsent: deque[bytes] = deque()
        self._held: deque[bytes] = deque(maxlen=HELD_PACKETS)
        self._sent_count = 0
        self._repeats = range(0)

    def _send(self, block: bytes) -> None:
        self._unsent.append(block)
        while self._unsent and not self.is_plugged_in:
            self._repeats = range(0)
            self.next_frame()

    def next_frame(self) -> bytes | None:
        """Return the next frame to send, repeats first, or None if there is none."""
        if self._repeats:
            count, self._repeats = self._repeats[0], self._repeats[1:]
        elif self._unsent:
            self._held.append(self._unsent.popleft())
            count, self._sent_count = self._sent_count, self._sent_count + 1
        else:
            return None
        block = self._held[count - self._sent_count]
        return encode_frame(count % 256, block, pack_24_bit=_fits_24_bits(block))

    def rewind(self, number: int) -> None:
        """Go back to the block with an 8-bit number, if it is still held."""
        age = (self._sent_count - 1 - number) % 256
        if age < len(self._held):
            first = self._sent_count - 1 - age
            stop = self._sent_count if self.rewind_repeats_later_blocks else first + 1
            self._repeats = range(first, stop)

    def reboot(self) -> None:
        """Forget the unsent and the held blocks, and number from zero."""
        super().reboot()
        self._unsent.clear()
        self._held.clear()
        self._sent_count, self._repeats = 0, range(0)

    @property
    def blocks_waiting(self) -> int:
        """The number of blocks that have not been sent yet."""
        return len(self._unsent)

    @property
    def oldest_held(self) -> int:
        """The count of the oldest block that a rewind can reach."""
        return self.packets_made - len(self._unsent) - len(self._held)

    def services(self) -> Services:
        """Return its one serial port, which carries both the blocks and the console."""
        return {"port": {"serial": lambda: _Dm24Port(self)}}

    def settings(self, lines: Mapping[str, str]) -> dict[str, Any]:
        """Return the `[[digitizer]]` table for the `guralp-serial` driver."""
        return self._gcf_table("guralp-serial", **lines, baud=self.baud)


def _fits_24_bits(block: bytes) -> bool:
    if block[14] & 7 != 1:
        return False
    samples = decode_block(block).samples
    return bool(samples.min() >= -(2**23) and samples.max() < 2**23)


class _Dm24Port(Conversation):
    def __init__(self, unit: SerialDm24) -> None:
        super().__init__()
        self._unit = unit
        self._replies = b""
        self._awaited: tuple[int, int] | None = None  # the stream word, and until when
        self._console: Dm24Console | None = None

    def opened(self, now_ns: int) -> None:
        self._unit.is_plugged_in = True

    def closed(self, reason: str, now_ns: int) -> None:
        self._unit.is_plugged_in = False

    def receive(self, data: bytes, now_ns: int) -> None:
        if self._console is not None:
            self._print(self._console.type(data, now_ns))
            return
        self._replies += data
        while self._replies:
            if self._replies.startswith(ENTER):
                self._console, self._replies = Dm24Console(self._unit, now_ns), b""
                self._print(self._console.banner())
                return
            if len(self._replies) < REPLY_BYTES and self._replies[0] in (ACK, NAK, ENTER[0]):
                break
            kind, stream_word, number = decode_reply(self._replies[:REPLY_BYTES].ljust(REPLY_BYTES))
            if kind not in (ACK, NAK) or self._awaited is None or stream_word != self._awaited[0]:
                self._replies = self._replies[1:]
                continue
            self._replies, self._awaited = self._replies[REPLY_BYTES:], None
            if kind == NAK:
                self._unit.rewind(number)
        self.poll(now_ns, True)

    def _print(self, text: bytes) -> None:
        if text:
            self.outbox.append(text)
        if self._console is not None and not self._console.is_open:
            self._console = None

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        if self._console is not None:
            self._print(self._console.poll(now_ns))
            return
        if self._awaited is not None and now_ns < self._awaited[1]:
            return
        self._awaited = None
        if (frame := self._unit.next_frame()) is not None:
            sending_ns = len(frame) * _BITS_PER_BYTE * SECOND_NS // self._unit.baud
            self._awaited = int.from_bytes(frame[8:12]), now_ns + sending_ns + _MS_GAP_NS
            self.outbox.append(frame)
