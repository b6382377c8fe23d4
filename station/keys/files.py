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
from station.keys.dsa import without_deprecation_warning
from station.runtime.disk import Disk
from station.text import read_bytes, read_text

FORMAT = 1
PEM = serialization.Encoding.PEM

_T = TypeVar("_T")


def read_private_key(path: Path) -> Any:
    """Read a private key that has no password, in PEM or DER form."""

    def as_pem(data: bytes) -> Any:
        return serialization.load_pem_private_key(data, None)

    def as_der(data: bytes) -> Any:
        return serialization.load_der_private_key(data, None)

    return _read(path, as_pem, as_der, "a private key without a password")


def read_certificates(path: Path) -> list[x509.Certificate]:
    """Read all the certificates of a PEM file, or the one of a DER file."""

    def as_der(data: bytes) -> list[x509.Certificate]:
        return [x509.load_der_x509_certificate(data)]

    return _read(path, x509.load_pem_x509_certificates, as_der, "a certificate")


def read_request(path: Path) -> x509.CertificateSigningRequest:
    """Read a certificate request, in PEM or DER form."""
    return _read(path, x509.load_pem_x509_csr, x509.load_der_x509_csr, "a certificate request")


def read_revocation_list(path: Path) -> x509.CertificateRevocationList:
    """Read a revocation list, in PEM or DER form, without checking who signed it."""
    return _read(path, x509.load_pem_x509_crl, x509.load_der_x509_crl, "a revocation list")


def is_revocation_list(path: Path) -> bool:
    """Tell whether a file is a revocation list, by its suffix or its PEM heading."""
    return path.suffix.lower() == ".crl" or b"BEGIN X509 CRL" in read_bytes(path)


def _read(
    path: Path, as_pem: Callable[[bytes], _T], as_der: Callable[[bytes], _T], what: str
) -> _T:
    data = read_bytes(path)
    try:
        with without_deprecation_warning():
            if data.startswith((b"\x30\x81", b"\x30\x82")):
                return as_der(data)
            return as_pem(read_text(path, lenient=True).encode("ascii", "replace"))
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise InputError(f"{path}: not {what}, in PEM or DER form") from None


def write_private_key(path: Path, key: Any) -> None:
    """Write a key to a new file that only its owner can read. No file is ever overwritten."""
    secret = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    make_folder(path.parent, 0o700)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(secret)
        file.flush()
        os.fsync(file.fileno())
    _give_to_folder_owner(path)


def write_public(path: Path, data: bytes) -> None:
    """Create or replace, atomically, a file that holds no secret."""
    make_folder(path.parent, 0o755)
    Disk().replace(path, data)
    _give_to_folder_owner(path)


def read_record(path: Path) -> dict[str, Any]:
    """Read a JSON record, refusing one that is damaged or has a later format."""
    try:
        record = json.loads(read_text(path))
        is_later = record["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged; restore it from a backup") from None
    if is_later:
        raise InputError(f"{path}: has format {record['format']}; upgrade arraystation")
    return dict(record)


def write_record(path: Path, record: dict[str, Any]) -> None:
    """Write a JSON record, marked with its format version."""
    write_public(path, json.dumps({"format": FORMAT} | record, indent=2).encode() + b"\n")


def make_folder(folder: Path, mode: int) -> None:
    """Create a folder with the given permissions, unless it exists."""
    if not folder.is_dir():
        folder.mkdir(mode, parents=True)
        _give_to_folder_owner(folder)


def _give_to_folder_owner(path: Path) -> None:
    """Give what root wrote to the owner of its folder, so that the service can read it."""
    if os.geteuid() == 0:
        owner = path.parent.stat()
        with suppress(OSError):
            os.chown(path, owner.st_uid, owner.st_gid)
