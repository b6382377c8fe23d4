"""Recognising what has been seen lately, in bounded memory."""

import hashlib
from collections.abc import Iterable, Iterator


def fingerprint(data: bytes) -> int:
    """Return a 64-bit hash of some bytes, which is the same in every process."""
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest())


class Recent:
    """The last `capacity` distinct fingerprints."""

    def __init__(self, capacity: int, fingerprints: Iterable[int] = ()) -> None:
        self._capacity = capacity
        self._seen = dict.fromkeys(fingerprints)

    def add(self, fingerprint: int) -> bool:
        """Remember a fingerprint, and tell whether it is new."""
        if fingerprint in self._seen:
            return False
        self._seen[fingerprint] = None
        if len(self._seen) > self._capacity:
            del self._seen[next(iter(self._seen))]
        return True

    def __iter__(self) -> Iterator[int]:
        return iter(self._seen)
