"""The keys with which people sign commands to a station."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from station.errors import InputError
from station.keys import certificates, files
from station.keys.ring import MAX_KEY_ID, Signer
from station.keys.signatures import Check, ecdsa_checker, ecdsa_signer


@dataclass(frozen=True, slots=True)
class OperatorCertificate:
    """The public half of an operator's key, as a station knows it."""

    name: str
    key_id: int
    check: Check
    valid_from_ns: int
    valid_until_ns: int

    @classmethod
    def read(cls, path: Path) -> "OperatorCertificate":
        """Read an ECDSA certificate, whoever issued it. Its common name is the operator's."""
        certificate = files.read_certificates(path)[0]
        key = certificates.public_key_of(certificate)
        if not isinstance(key, ec.EllipticCurvePublicKey):
            raise InputError(f"{path}: an operator's certificate must be for an ECDSA key")
        names = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
        name = str(names[0].value) if names else path.stem
        return cls(name, _key_id(key), ecdsa_checker(key), *certificates.validity_ns(certificate))


def _key_id(key: ec.EllipticCurvePublicKey) -> int:
    """Derive an id from the key itself, so that the private key needs no file beside it."""
    point = key.public_bytes(
        serialization.Encoding.X962, serialization.PublicFormat.CompressedPoint
    )
    return 1 + int.from_bytes(hashlib.sha256(point).digest()) % MAX_KEY_ID


def generate_operator(name: str, folder: Path) -> tuple[Path, Path]:
    """Write a new private key and its certificate, and return the paths of both."""
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,31}", name, re.ASCII):
        raise InputError(f"{name!r} cannot name an operator; use 1 to 32 letters, digits, - or _")
    key_path, certificate_path = (folder / f"{name}.operator.{each}" for each in ("key", "pem"))
    if key_path.exists():
        raise InputError(f"{key_path}: exists already, and is left as it is")
    key, subject = (
        certificates.new_key(),
        x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)]),
    )
    serial, validity = x509.random_serial_number(), certificates.ALWAYS
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), serial, *validity)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    files.write_private_key(key_path, key)
    files.write_public(certificate_path, certificate.public_bytes(files.PEM))
    return key_path, certificate_path


def operator_signer(path: Path) -> Signer:
    """Load an operator's private key."""
    key: Any = files.read_private_key(path)
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError(f"{path}: an operator's key must be ECDSA; 'keys operator' makes one")
    return Signer(_key_id(key.public_key()), ecdsa_signer(key))
