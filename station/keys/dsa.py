"""DSA-1024 over SHA-1, which existing stations send.

`cryptography` has deprecated DSA, so everything that names it is here.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cryptography.hazmat.primitives import hashes

from station.keys.signatures import Check, Sign, raw_checker, raw_signer


@contextmanager
def without_deprecation_warning() -> Iterator[None]:
    """Silence the warning that `cryptography` gives about DSA."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*DSA.*deprecated")
        yield


def dsa_signer(key: object) -> Sign | None:
    """Return a function that signs with `key`, or None if it is not a DSA private key."""
    if not isinstance(key, _key_class("DSAPrivateKey")):
        return None
    size = _number_bytes(key.public_key())
    return raw_signer(lambda data: key.sign(data, hashes.SHA1()), size)


def dsa_checker(key: object) -> Check | None:
    """Return a function that verifies with `key`, or None if it is not a DSA public key."""
    if not isinstance(key, _key_class("DSAPublicKey")):
        return None
    return raw_checker(lambda der, data: key.verify(der, data, hashes.SHA1()), _number_bytes(key))


def _key_class(name: str) -> type[Any]:
    with without_deprecation_warning():
        from cryptography.hazmat.primitives.asymmetric import dsa

        key_class: type[Any] = getattr(dsa, name)
        return key_class


def _number_bytes(public_key: Any) -> int:
    with without_deprecation_warning():
        return int(public_key.public_numbers().parameter_numbers.q.bit_length() + 7) // 8


def generate_dsa_key() -> Any:
    """Generate a DSA-1024 key, which is only for simulating an old unit."""
    with without_deprecation_warning():
        from cryptography.hazmat.primitives.asymmetric import dsa

        return dsa.generate_private_key(1024)
