"""Packets to the instrument. Every field here is UNVERIFIED.

The maker's description is not public, and no open implementation exists. A wrong type byte could
start a calibration or move a mass, so these are sent only with `resend_requests = true`.
"""

import struct
from typing import NamedTuple

from drivers.nanometrics import messages
from drivers.nanometrics.serial_frames import SYNC, frame, is_sound

_BODY = struct.Struct("<HIBB2xII8x")
_RESEND_A_RANGE = 2

SERIAL_BYTES = len(SYNC) + _BODY.size + 2


class Resend(NamedTuple):
    """A request that an instrument send one channel's packets `first` to `last` again."""

    instrument: int
    channel: int
    first: int
    last: int

    def encode(self, time_s: int, is_datagram: bool) -> bytes:
        """Return the request as a datagram, or as a serial frame."""
        instrument, channel, first, last = self
        body = _BODY.pack(instrument, time_s, _RESEND_A_RANGE, channel, first, last)
        return messages.encode(messages.Type.PACKET, body) if is_datagram else frame(body)

    @classmethod
    def decode(cls, data: bytes) -> "Resend | None":
        """Read a request from a datagram or a serial frame; None if the bytes are not one."""
        is_frame = data.startswith(SYNC) and is_sound(data)
        body = data[len(SYNC) : -2] if is_frame else data[messages.HEADER_BYTES :]
        if len(body) != _BODY.size or not (is_frame or data.startswith(messages.SIGNATURE)):
            return None
        instrument, _, kind, channel, first, last = _BODY.unpack(body)
        return cls(instrument, channel, first, last) if kind == _RESEND_A_RANGE else None
