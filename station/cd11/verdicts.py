"""What a signature check can find."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    """The result of checking one signature."""

    # The frame store keeps a verdict as its place in this list. Add only at the end.
    VERIFIED = "verified"
    UNSIGNED = "unsigned"
    UNKNOWN_KEY = "unknown_key"
    BAD_SIGNATURE = "bad_signature"

    @property
    def words(self) -> str:
        """The verdict as messages write it, such as "unknown key"."""
        return self.value.replace("_", " ")


_IN_ORDER = list(Verdict)


@dataclass(frozen=True, slots=True)
class Verdicts:
    """The verdicts on a frame's own signature and on each of its subframes."""

    frame: Verdict
    subframes: tuple[Verdict, ...]

    def encode(self) -> bytes:
        """Return one byte for each verdict, the frame's first."""
        return bytes(map(_IN_ORDER.index, (self.frame, *self.subframes)))

    @classmethod
    def decode(cls, data: bytes) -> "Verdicts":
        """Read the bytes that `encode` wrote."""
        return cls(_IN_ORDER[data[0]], tuple(_IN_ORDER[code] for code in data[1:]))
