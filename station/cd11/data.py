"""The body of a data frame: a list of channels, then their subframes."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from station.cd11.fields import FieldReader, decode_time, encode_time, sized
from station.cd11.frame import Frame, FrameType
from station.cd11.subframe import Subframe
from station.errors import FormatError
from station.keys.ring import Signer
from station.times import MILLISECOND_NS

_HEAD = struct.Struct(">ii20s")
# EdgeCWB uses these bits of the channel count to mark data that came as CD-1.0.
_CD1_FLAG_BITS = 0x00FF_0000


@dataclass(frozen=True, slots=True)
class DataBody:
    """A decoded data frame body: its time span and its subframes."""

    start_ns: int
    """The nominal time. A subframe has its own, which may differ."""
    duration_ns: int
    subframes: list[Subframe | FormatError]
    """An unreadable subframe keeps its place in the list, and costs only itself."""

    @classmethod
    def decode(cls, body: bytes) -> "DataBody":
        """Split a data frame's body into subframes, without decoding their samples."""
        fields = FieldReader(body)
        count, duration_ms, time = fields.unpack(_HEAD)
        count &= ~_CD1_FLAG_BITS
        if len(fields.sized()) < 10 * count:
            raise FormatError(f"the channel list is too short for {count} channels")
        subframes: list[Subframe | FormatError] = []
        for _ in range(count):
            start = fields.offset
            fields.take(fields.int32())
            try:
                subframes.append(Subframe.parse(body[start : fields.offset]))
            except FormatError as error:
                subframes.append(error)
        if fields.remaining >= 4:
            raise FormatError(f"{fields.remaining} bytes follow the last of {count} subframes")
        return cls(decode_time(time), duration_ms * MILLISECOND_NS, subframes)

    def readable(self) -> list[Subframe]:
        """Return the subframes that could be parsed."""
        return [subframe for subframe in self.subframes if isinstance(subframe, Subframe)]


def nominal_span_ns(frame: Frame) -> tuple[int, int]:
    """Return a data frame's nominal start and end, or zeros, without reading its subframes."""
    try:
        _, duration_ms, time = FieldReader(frame.body).unpack(_HEAD)
        start_ns = decode_time(time)
    except FormatError:
        return 0, 0
    return start_ns, start_ns + duration_ms * MILLISECOND_NS


def build_data_frame(
    station: str,
    sequence: int,
    start_ns: int,
    duration_ns: int,
    subframes: Sequence[Subframe],
    signer: Signer | None,
    series: int = 0,
) -> Frame:
    """Put finished subframes into a numbered data frame, and sign it if there is a signer."""
    head = _HEAD.pack(len(subframes), duration_ns // MILLISECOND_NS, encode_time(start_ns))
    channel_list = sized(b"".join(subframe.channel_string for subframe in subframes))
    body = b"".join([head, channel_list, *(subframe.raw for subframe in subframes)])
    return Frame.build(
        FrameType.DATA, body, station, sequence=sequence, signer=signer, series=series
    )
