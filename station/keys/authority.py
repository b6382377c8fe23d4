"""A small certificate authority: a folder with its key, what it has issued, and what it revoked."""

from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.x509.oid import NameOID

from station.errors import InputError
from station.keys import files
from station.keys.certificates import ALWAYS, Validity, name_in, new_key, revoked_from_ns
from station.keys.ring import KeyName
from station.times import to_datetime


class Authority:
    """A certificate authority whose key and records lie in one folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._key_path = folder / "authority.key"
        self.certificate_path = folder / "authority.pem"
        self.list_path = folder / "authority.crl"

    def create(self, name: str) -> x509.Certificate:
        """Make the authority's key and self-signed certificate. An existing key is an error."""
        if self._key_path.exists():
            raise InputError(f"{self._folder}: holds an authority already, which is left as it is")
        if not 0 < len(name.encode()) <= 64:
            raise InputError("an authority's name has 1 to 64 bytes")
        key, subject = new_key(), x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
        serial = x509.random_serial_number()
        certificate = (
            x509.CertificateBuilder(subject, subject, key.public_key(), serial, *ALWAYS)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .sign(key, hashes.SHA256())
        )
        files.write_private_key(self._key_path, key)
        files.write_public(self.certificate_path, certificate.public_bytes(files.PEM))
        return certificate

    def issue(self, request_path: Path, validity: Validity) -> tuple[KeyName, x509.Certificate]:
        """Certify the key in a request, and keep a copy of the certificate under `issued/`."""
        request = files.read_request(request_path)
        if not request.is_signature_valid:
            raise InputError(f"{request_path}: was altered after it was made")
        if (name := name_in(request.subject)) is None:
            raise InputError(
                f"{request_path}: its subject needs OU=STATION, CN=HOLDER and serialNumber=KEY-ID"
            )
        serial = x509.random_serial_number()
        certificate = (
            x509.CertificateBuilder(
                self._subject(), request.subject, request.public_key(), serial, *validity
            )
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .sign(files.read_private_key(self._key_path), hashes.SHA256())
        )
        record = self._folder / "issued" / f"{name}.{serial:x}.pem"
        files.write_public(record, certificate.public_bytes(files.PEM))
        return name, certificate

    def revoke(self, name: KeyName, from_ns: int) -> None:
        """Revoke, from a data time on, every certificate that was issued for a key.

        The revocation list only grows, and never expires.
        """
        subject = self._subject()
        issued = [files.read_certificates(p)[0] for p in self._folder.glob(f"issued/{name}.*.pem")]
        if not issued:
            raise InputError(f"{self._folder}: this authority has issued nothing for {name}")
        now, numbers = datetime.now(UTC), {each.serial_number for each in issued}
        listed = files.read_revocation_list(self.list_path) if self.list_path.exists() else ()
        earlier_ns = [revoked_from_ns(entry) for entry in listed if entry.serial_number in numbers]
        from_ns = min([from_ns, *earlier_ns])
        invalid = x509.InvalidityDate(to_datetime(max(from_ns, 0)))
        entries = [entry for entry in listed if entry.serial_number not in numbers]
        entries += [
            x509.RevokedCertificateBuilder(each.serial_number, now)
            .add_extension(invalid, critical=False)
            .build()
            for each in issued
        ]
        builder = x509.CertificateRevocationListBuilder(subject, now, ALWAYS[1], [], entries)
        revoked = builder.sign(files.read_private_key(self._key_path), hashes.SHA256())
        files.write_public(self.list_path, revoked.public_bytes(files.PEM))

    def _subject(self) -> x509.Name:
        if not self._key_path.exists():
            raise InputError(
                f"{self._folder}: no authority; 'arraystation keys authority' makes one"
            )
        return files.read_certificates(self.certificate_path)[0].subject
