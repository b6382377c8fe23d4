"""What our certificates say, and how they are made."""

import secrets
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from station.keys.dsa import without_deprecation_warning
from station.keys.files import PEM, write_private_key, write_public
from station.keys.ring import MAX_KEY_ID, KeyName
from station.times import from_datetime

Validity = tuple[datetime, datetime]

# Validity is judged at the data's time, and a wrong clock must not make data unverifiable.
ALWAYS: Validity = datetime(1970, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)
# Real stations use small ids. Staying clear of them keeps a mixed trust folder unambiguous.
_LOWEST_KEY_ID = 2**24


def new_name(station: str, holder: str) -> KeyName:
    """Name a new key, with a random id."""
    return KeyName(station, holder, _LOWEST_KEY_ID + secrets.randbelow(MAX_KEY_ID - _LOWEST_KEY_ID))


def new_key() -> Any:
    """Generate an ECDSA P-256 private key."""
    return ec.generate_private_key(ec.SECP256R1())


def generate_key(
    station: str,
    holder: str,
    key_folder: Path,
    trust_folder: Path,
    validity: Validity = ALWAYS,
    key: Any = None,
) -> KeyName:
    """Write a key that signs from the start, and a self-signed certificate to pin it by."""
    name, key = new_name(station, holder), key or new_key()
    write_private_key(key_folder / f"{name}.key", key)
    certificate = self_signed(name, key, validity).public_bytes(PEM)
    for folder in (key_folder, trust_folder):
        write_public(folder / f"{name}.pem", certificate)
    return name


def self_signed(name: KeyName, key: Any, validity: Validity = ALWAYS) -> x509.Certificate:
    """Make a certificate that the key signs itself, with the key id as its serial number."""
    subject = _subject(name)
    return (
        x509.CertificateBuilder(subject, subject, key.public_key(), name.key_id, *validity)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )


def request_for(name: KeyName, key: Any) -> x509.CertificateSigningRequest:
    """Make the request from which an authority certifies a key."""
    with without_deprecation_warning():
        return x509.CertificateSigningRequestBuilder(_subject(name)).sign(key, hashes.SHA256())


def _subject(name: KeyName) -> x509.Name:
    """Make a subject that includes the key id, because an authority chooses the serial number."""
    return x509.Name(
        [
            x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, name.station),
            x509.NameAttribute(NameOID.COMMON_NAME, name.holder),
            x509.NameAttribute(NameOID.SERIAL_NUMBER, str(name.key_id)),
        ]
    )


def name_in(subject: x509.Name, serial_number: int | None = None) -> KeyName | None:
    """Return the key name that a certificate's subject gives, or None if it gives none.

    Where the subject lacks them, the holder stands in for the station and `serial_number` for the
    key id.
    """

    def attribute(oid: x509.ObjectIdentifier) -> str:
        return next((str(a.value) for a in subject.get_attributes_for_oid(oid)), "")

    holder = attribute(NameOID.COMMON_NAME)
    station = attribute(NameOID.ORGANIZATIONAL_UNIT_NAME) or holder
    return KeyName.parse(f"{station}.{holder}.{attribute(NameOID.SERIAL_NUMBER) or serial_number}")


def validity_ns(certificate: x509.Certificate) -> tuple[int, int]:
    """Return the first and last times at which a certificate is valid."""
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    return from_datetime(first), from_datetime(last)


def public_key_of(certificate: x509.Certificate) -> Any:
    """Return a certificate's public key, or None for a kind that `cryptography` does not know."""
    try:
        with without_deprecation_warning():
            return certificate.public_key()
    except (ValueError, UnsupportedAlgorithm):
        return None


def fingerprint_of(certificate: x509.Certificate) -> str:
    """Return the start of a certificate's SHA-256, short enough to read out over a telephone."""
    return certificate.fingerprint(hashes.SHA256())[:12].hex(" ", 2)


def is_authority(certificate: x509.Certificate) -> bool:
    """Tell whether a certificate is marked as that of a certificate authority."""
    try:
        return certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (x509.ExtensionNotFound, x509.DuplicateExtension, ValueError):
        return False


def is_issued_by(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    """Tell whether an authority signed a certificate directly."""
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def revoked_from_ns(entry: x509.RevokedCertificate) -> int:
    """Return when a revocation takes effect: its invalidity date, or else the time it was made."""
    dates = [each.value for each in entry.extensions if isinstance(each.value, x509.InvalidityDate)]
    return from_datetime(dates[0].invalidity_date_utc if dates else entry.revocation_date_utc)
