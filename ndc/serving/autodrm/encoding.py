"""The sample formats of IMS2.0, and its checksum."""

import base64
from collections.abc import Iterable, Iterator

import numpy as np

from station.samples import Counts

_LINE = 80
_SAMPLES_AT_A_TIME = 100_000
_MODULUS = 100_000_000
_CHARACTERS = np.frombuffer(
    b"+-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz", np.uint8
)
# A second difference of 32-bit samples needs up to 34 bits, which seven characters hold.
_PLACES = np.arange(6, -1, -1)
_MORE_FOLLOW, _NEGATIVE = 32, 16


def checksum(samples: Counts) -> int:
    """Return the CHK2 checksum of some samples.

    The remainders keep their sign, as in C, so the order of the sum matters.
    """
    total = 0
    for part in _parts(samples):
        for value in np.fmod(part, _MODULUS).tolist():
            total += value
            if total >= _MODULUS:
                total -= _MODULUS
            elif total <= -_MODULUS:
                total += _MODULUS
    return abs(total)


def cm6(samples: Counts) -> Iterator[bytes]:
    """Encode samples as CM6, which is second differences in 6-bit characters, 80 to a line."""
    return _wrapped(_cm6_text(samples))


def _cm6_text(samples: Counts) -> Iterator[bytes]:
    before = np.zeros(2, np.int64)
    for part in _parts(samples):
        joined = np.concatenate([before, part])
        values, before = np.diff(joined, 2)[:, None], joined[-2:]
        sizes = np.abs(values)
        last_places = (sizes >> (4 + 5 * _PLACES) > 0).sum(axis=1, keepdims=True)
        codes = sizes >> 5 * _PLACES & 31 | _MORE_FOLLOW * (_PLACES > 0)
        codes |= _NEGATIVE * ((values < 0) & (last_places == _PLACES))
        yield _CHARACTERS[codes[last_places >= _PLACES]].tobytes()


def integers(samples: Counts) -> Iterator[bytes]:
    """Encode samples as INT, which is decimal numbers in lines of at most 80 characters."""
    for part in _parts(samples):
        words = list(map(str, part.tolist()))
        in_a_line = _LINE // (max(map(len, words)) + 1)
        lines = (" ".join(words[n : n + in_a_line]) for n in range(0, len(words), in_a_line))
        yield "\n".join(lines).encode() + b"\n"


def csf(subframes: bytes) -> Iterator[bytes]:
    """Encode signed CD-1.1 subframes as CSF, which is base64, 80 characters to a line."""
    return _wrapped([base64.b64encode(subframes)])


def _parts(samples: Counts) -> Iterator[Counts]:
    return (samples[n : n + _SAMPLES_AT_A_TIME] for n in range(0, len(samples), _SAMPLES_AT_A_TIME))


def _wrapped(texts: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for text in texts:
        text = rest + text
        whole = len(text) - len(text) % _LINE
        yield b"".join(text[n : n + _LINE] + b"\n" for n in range(0, whole, _LINE))
        rest = text[whole:]
    if rest:
        yield rest + b"\n"
