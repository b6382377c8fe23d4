"""New keys, each with a self-signed certificate for the receiver to pin."""

import os
import secrets
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from station.keys import MAX_KEY_ID, KeyName

# Validity is judged at the data's time, and a wrong clock must not make data unverifiable.
_ALWAYS = datetime(1970, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)
# Real stations use small ids. Staying clear of them keeps a mixed trust folder unambiguous.
_LOWEST_KEY_ID = 2**24


def generate_key(
    station: str,
    holder: str,
    key_folder: Path,
    trust_folder: Path,
    validity: tuple[datetime, datetime] = _ALWAYS,
    key: Any = None,
) -> KeyName:
    name = KeyName(station, holder, _LOWEST_KEY_ID + secrets.randbelow(MAX_KEY_ID - _LOWEST_KEY_ID))
    key = key or ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, station),
            x509.NameAttribute(NameOID.COMMON_NAME, holder),
        ]
    )
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), name.key_id, *validity)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    key_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    trust_folder.mkdir(parents=True, exist_ok=True)
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    _write_new(key_folder / f"{name}.key", secret, mode=0o600)
    _write_new(trust_folder / f"{name}.pem", certificate.public_bytes(pem), mode=0o644)
    return name


def _write_new(path: Path, data: bytes, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
