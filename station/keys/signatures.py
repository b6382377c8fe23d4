"""How a signature is made and written: ECDSA P-256 over SHA-256, as fixed-width r then s.

No published source covers ECDSA in CD-1.1, and that r comes first is unverified for DSA too.
"""

from collections.abc import Callable
from contextlib import suppress

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

ECDSA = ec.ECDSA(hashes.SHA256())

Sign = Callable[[bytes], bytes]
Check = Callable[[bytes, bytes], bool]
"""Takes a signature and the signed bytes, and tells whether they match."""


def raw_signer(sign_der: Sign, number_bytes: int) -> Sign:
    """Wrap a function that signs in DER, so that it gives r and then s at a fixed width."""

    def sign(data: bytes) -> bytes:
        r, s = utils.decode_dss_signature(sign_der(data))
        return r.to_bytes(number_bytes) + s.to_bytes(number_bytes)

    return sign


def raw_checker(verify_der: Callable[[bytes, bytes], None], number_bytes: int) -> Check:
    """Wrap a function that verifies DER, so that it also takes fixed-width r and s.

    The result returns False for a bad signature, and does not raise.
    """

    def check(signature: bytes, data: bytes) -> bool:
        if len(signature) == 2 * number_bytes:
            r, s = signature[:number_bytes], signature[number_bytes:]
            signature = utils.encode_dss_signature(int.from_bytes(r), int.from_bytes(s))
        with suppress(InvalidSignature):
            verify_der(signature, data)
            return True
        return False

    return check


def ecdsa_signer(key: ec.EllipticCurvePrivateKey) -> Sign:
    """Return a function that signs with an ECDSA key, over SHA-256."""
    return raw_signer(lambda data: key.sign(data, ECDSA), (key.key_size + 7) // 8)


def ecdsa_checker(key: ec.EllipticCurvePublicKey) -> Check:
    """Return a function that verifies an ECDSA key's signatures, over SHA-256."""
    return raw_checker(lambda der, data: key.verify(der, data, ECDSA), (key.key_size + 7) // 8)
