"""NMXP on a serial line: a sync word, the packet and a CRC. The length is not stated."""

from collections.abc import Iterator

import anycrc

from drivers.nanometrics.nmxp import BUNDLE_BYTES, HEADER_BYTES, RESENT, NmxpPacket, PacketType

SYNC = b"\xaa\xbb"

_KERMIT = anycrc.CRC(width=16, poly=0x1021, init=0, refin=True, refout=True, xorout=0)
_OVERHEAD_BYTES = len(SYNC) + HEADER_BYTES + 2
# The limit is unverified.
_LENGTHS = [_OVERHEAD_BYTES + BUNDLE_BYTES * count for count in range(1, 256)]
LONGEST_FRAME_BYTES = _LENGTHS[-1]
_MOST_FILLER_BYTES = 8
_TYPES = {kind | resent for kind in PacketType for resent in (0, RESENT)}
_TYPE_AT = len(SYNC) + 4


def frame(payload: bytes) -> bytes:
    """Put the sync word before a payload, and the CRC after it."""
    return SYNC + payload + int(_KERMIT.calc(SYNC + payload)).to_bytes(2, "little")


def begins_a_frame(data: bytes) -> bool:
    """Tell whether the bytes hold, anywhere, a sync word with a packet type after it."""
    return any(piece[4:5] and piece[4] in _TYPES for piece in data.split(SYNC)[1:])


def is_sound(data: bytes | bytearray) -> bool:
    """Tell whether a whole frame's CRC is right."""
    return not _KERMIT.calc(bytes(data))


class NmxpScanner:
    """Finds frames among noise, and their length by trying each until a CRC fits."""

    def __init__(self) -> None:
        self.frame_bytes: int | None = None
        self.skipped_bytes = 0
        self._buffer = bytearray()
        self._failure_count = 0

    @property
    def bundle_count(self) -> int | None:
        """The number of bundles in a frame, or None until the frames' length is found."""
        return self.frame_bytes and (self.frame_bytes - _OVERHEAD_BYTES) // BUNDLE_BYTES

    def feed(self, data: bytes) -> Iterator[NmxpPacket | None]:
        """Take more bytes, and yield each whole packet, or None for a frame that failed its CRC."""
        buffer = self._buffer
        buffer += data
        while True:
            start = buffer.find(SYNC)
            self._skip(start if start >= 0 else len(buffer) - buffer.endswith(SYNC[:1]))
            if len(buffer) <= _TYPE_AT:
                return
            if buffer[_TYPE_AT] not in _TYPES:
                self._skip(1)
            elif self.frame_bytes is None:
                if not self._find_length():
                    return
            elif len(buffer) < self.frame_bytes:
                return
            elif is_sound(buffer[: self.frame_bytes]):
                packet = NmxpPacket.decode(bytes(buffer[len(SYNC) : self.frame_bytes - 2]))
                del buffer[: self.frame_bytes]
                self._failure_count = 0
                yield packet
            else:
                self._failure_count += 1
                if (length := self._fitting_length(0)) and self._failure_count > 1:
                    self.frame_bytes = length  # The instrument has been set anew.
                    continue
                if self._failure_count > 3:
                    self.frame_bytes, self._failure_count = None, 0
                    continue
                # The sync word can occur inside a packet, so the next frame may begin in this one.
                self._skip(1)
                yield None

    def _find_length(self) -> bool:
        """Look for a sound frame to learn the length from. False means to wait for more bytes.

        Every sync word is tried, since a false one must not hold up a whole frame behind it.
        """
        start = 0
        while start >= 0:
            if length := self._fitting_length(start):
                self._skip(start)
                self.frame_bytes = length
                return True
            start = self._buffer.find(SYNC, start + 1)
        if len(self._buffer) < LONGEST_FRAME_BYTES:
            return False
        self._skip(1)
        return True

    def _fitting_length(self, start: int) -> int | None:
        """Return the length at which a frame that begins at `start` has a right CRC, if any.

        One CRC in 65,536 fits by chance, so the next frame must follow this one closely.
        """
        data = bytes(self._buffer[start : start + _LENGTHS[-1] + _MOST_FILLER_BYTES + len(SYNC)])
        if len(data) <= _TYPE_AT or data[_TYPE_AT] not in _TYPES:
            return None
        for length in _LENGTHS:
            if length > len(data):
                break
            after = data[length : length + _MOST_FILLER_BYTES + len(SYNC)]
            if (SYNC.startswith(after) or SYNC in after) and is_sound(data[:length]):
                return length
        return None

    def _skip(self, count: int) -> None:
        del self._buffer[:count]
        self.skipped_bytes += count
