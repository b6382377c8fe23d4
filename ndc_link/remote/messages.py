"""The three messages: an operator's order, the NDC's query, and the station's reply.

An order is signed by an operator, and the NDC only carries it. A query needs no signature, since it
changes nothing. A reply is signed by the station, and repeats the query's challenge, so that a
recording of an earlier one is worthless. None takes a number of the frame set: a lost reply is
asked for again.
"""

import base64
import hashlib
import json
import zlib
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import Field, ValidationError

from ndc_link.remote.diagnosis import Diagnosis, LogPosition
from station.cd11.control import CommandBody
from station.cd11.frame import Frame, FrameType
from station.errors import FormatError
from station.keys.ring import Signer
from station.runtime.problems import Status
from station.times import EARLIEST_NS, LATEST_NS

PREFIX = "ARRAYSTATION/1 "
ORDER, QUERY, REPLY = (PREFIX + each for each in ("ORDER ", "QUERY ", "REPLY "))

MAX_ORDER_BYTES = 40_000
MAX_OPEN_COMMANDS = 50
_MAX_REPLY_BYTES = 4_000_000

Permission = Literal[
    "status", "log", "centre", "lock", "unlock", "reboot", "calibrate", "invert", "keys", "reload",
    "resend",
]  # fmt: skip
PERMISSIONS: tuple[str, ...] = get_args(Permission)

_Message = TypeVar("_Message", bound=Status)


class Order(Status):
    """What an operator asks of a station."""

    name: Annotated[str, Field(max_length=32)]
    """The permission that it needs."""
    arguments: dict[str, Any]
    words: Annotated[str, Field(max_length=500)]
    """The same in words, for lists. A station logs what it does, and not these."""
    expires_ns: Annotated[int, Field(gt=EARLIEST_NS, lt=LATEST_NS)]
    nonce: str


@dataclass(frozen=True, slots=True)
class SignedOrder:
    """An order in its frame, whose signature has yet to be checked."""

    frame: Frame
    station: str
    from_ns: int
    """When it was given, or the later time for which it is meant."""
    order: Order

    @classmethod
    def sign(cls, order: Order, ndc: str, station: str, from_ns: int, key: Signer) -> "SignedOrder":
        """Put an order into a command request for one station."""
        body = CommandBody(station, "", "", "", from_ns, ORDER + _as_text(order)).encode()
        return cls.read(Frame.build(FrameType.COMMAND_REQUEST, body, ndc, station, signer=key))

    @classmethod
    def read(cls, frame: Frame) -> "SignedOrder":
        """Read a command request. Raises FormatError unless it holds an order."""
        if frame.type != FrameType.COMMAND_REQUEST or len(frame.raw) > MAX_ORDER_BYTES:
            raise FormatError(f"an order is a command request of at most {MAX_ORDER_BYTES:,} bytes")
        body = CommandBody.decode(frame.body)
        return cls(frame, body.station, body.time_ns, _parsed(Order, body.command[len(ORDER) :]))

    @property
    def id(self) -> str:
        """A hash of what is signed. The signature is left out, since it has a second valid form."""
        return hashlib.sha256(self.frame.signed_bytes).hexdigest()[:32]


def short_id(identity: str) -> str:
    """Return as much of a command's id as people are shown."""
    return identity[:8]


class NdcQuery(Status):
    """What the NDC wants to be told, now and whenever it changes."""

    challenge: Annotated[str, Field(pattern="^[0-9a-f]{0,64}$")]
    number: int
    commands: Annotated[
        list[Annotated[str, Field(pattern="^[0-9a-f]{32}$")]], Field(max_length=MAX_OPEN_COMMANDS)
    ] = []
    diagnosis_from: LogPosition | None = None
    """If it wants the diagnosis, how far it has the station's log."""
    starts_over: bool = False
    """Whether to send the diagnosis now, from that position, whatever has been sent before."""

    def body(self, station: str, now_ns: int) -> CommandBody:
        """Return the body of its command request."""
        return CommandBody(station, "", "", "", now_ns, QUERY + _as_text(self))

    @classmethod
    def read(cls, body: CommandBody) -> "NdcQuery":
        """Read a query, or raise FormatError."""
        return _parsed(cls, body.command[len(QUERY) :])


class CommandProgress(Status):
    """How a command stands at the station."""

    id: str
    state: Literal["unseen", "running", "done", "failed", "refused", "unknown"]
    outcome: str = ""
    result: dict[str, Any] = {}


class StationReply(Status):
    """One piece of news for the NDC."""

    query: int
    """The number of the latest query that the station had read."""
    number: int
    command: CommandProgress | None = None
    diagnosis: Diagnosis | None = None

    def body(self, station: str, challenge: str, now_ns: int) -> CommandBody:
        """Return the body of its command response: JSON, deflated and then made printable."""
        packed = zlib.compress(_as_text(self).encode(), 9)
        answer = base64.b85encode(packed).decode()
        return CommandBody(station, "", "", "", now_ns, REPLY + challenge, answer)

    @classmethod
    def read(cls, body: CommandBody) -> "StationReply":
        """Read a reply, or raise FormatError."""
        try:
            packed = base64.b85decode(body.answer or "")
            return _parsed(cls, zlib.decompressobj().decompress(packed, _MAX_REPLY_BYTES))
        except (ValueError, zlib.error):
            raise FormatError("a reply cannot be unpacked") from None


def _as_text(message: Status) -> str:
    return json.dumps(message.model_dump(mode="json", exclude_defaults=True), separators=(",", ":"))


def _parsed(kind: type[_Message], text: str | bytes) -> _Message:
    try:
        return kind.model_validate_json(text)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))[:60] or "its JSON"
        raise FormatError(f"{place!r} in a command frame cannot be read") from None
