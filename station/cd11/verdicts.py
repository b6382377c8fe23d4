"""What a signature check can find."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    # The frame store keeps a verdict as its place in this list. Add only at the end.
    VERIFIED = "verified"
    UNSIGNED = "unsigned"
    UNKNOWN_KEY = "unknown_key"
    BAD_SIGNATURE = "bad_signature"

    @property
    def words(self) -> str:
        return self.value.replace("_", " ")


_IN_ORDER = list(Verdict)


@dataclass(frozen=True, slots=True)
class Verdicts:
    """For a frame's own signature, and for each of its subframes."""

    frame: Verdict
    subframes: tuple[Verdict, ...]

    def encode(self) -> bytes:
        return bytes(map(_IN_ORDER.index, (self.frame, *self.subframes)))

    @classmethod
    def decode(cls, data: bytes) -> "Verdicts":
        return cls(_IN_ORDER[data[0]], tuple(_IN_ORDER[code] for code in data[1:]))
