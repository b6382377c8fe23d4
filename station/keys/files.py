"""Reading and writing keys, certificates and the small records beside them."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from station.errors import InputError
from station.formats.text import read_bytes, read_text
from station.keys.dsa import without_deprecation_warning
from station.runtime.disk import Disk

FORMAT = 1
PEM = serialization.Encoding.PEM

_T = TypeVar("_T")


def read_private_key(path: Path) -> Any:
    def as_pem(data: bytes) -> Any:
        return serialization.load_pem_private_key(data, None)

    def as_der(data: bytes) -> Any:
        return serialization.load_der_private_key(data, None)

    return _read(path, as_pem, as_der, "a private key without a password")


def read_certificates(path: Path) -> list[x509.Certificate]:
    def as_der(data: bytes) -> list[x509.Certificate]:
        return [x509.load_der_x509_certificate(data)]

    return _read(path, x509.load_pem_x509_certificates, as_der, "a certificate")


def read_request(path: Path) -> x509.CertificateSigningRequest:
    return _read(path, x509.load_pem_x509_csr, x509.load_der_x509_csr, "a certificate request")


def read_revocation_list(path: Path) -> x509.CertificateRevocationList:
    return _read(path, x509.load_pem_x509_crl, x509.load_der_x509_crl, "a revocation list")


def is_revocation_list(path: Path) -> bool:
    return path.suffix.lower() == ".crl" or b"BEGIN X509 CRL" in read_bytes(path)


def _read(
    path: Path, as_pem: Callable[[bytes], _T], as_der: Callable[[bytes], _T], what: str
) -> _T:
    data = read_bytes(path)
    try:
        with without_deprecation_warning():
            if data.startswith(b"\x30\x81") or data.startswith(b"\x30\x82"):
                return as_der(data)
            return as_pem(read_text(path, lenient=True).encode("ascii", "replace"))
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise InputError(f"{path}: not {what}, in PEM or DER form") from None


def write_private_key(path: Path, key: Any) -> None:
    secret = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    make_folder(path.parent, 0o700)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(secret)
        file.flush()
        os.fsync(file.fileno())
    _hand_over(path)


def write_public(path: Path, data: bytes) -> None:
    make_folder(path.parent, 0o755)
    Disk().replace(path, data)
    _hand_over(path)


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(read_text(path))
        is_later = record["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged; restore it from a backup") from None
    if is_later:
        raise InputError(f"{path}: has format {record['format']}; upgrade arraystation")
    return dict(record)


def write_record(path: Path, record: dict[str, Any]) -> None:
    write_public(path, json.dumps({"format": FORMAT} | record, indent=2).encode() + b"\n")


def make_folder(folder: Path, mode: int) -> None:
    if not folder.is_dir():
        folder.mkdir(mode, parents=True)
        _hand_over(folder)


def _hand_over(path: Path) -> None:
    """What root writes must be readable by the service, which owns the folder."""
    if os.geteuid() == 0:
        owner = path.parent.stat()
        with suppress(OSError):
            os.chown(path, owner.st_uid, owner.st_gid)
