"""A receiver's folder of certificates, with its authorities and revocations.

A key's certificate is trusted for being there. Authorities serve to check new certificates as they
are installed, and revocation lists. `NAME.revoked` is a revocation made locally, without a list.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from station.errors import InputError
from station.keys import certificates, files
from station.keys.certificates import fingerprint_of, is_authority, is_issued_by, public_key_of
from station.keys.dsa import dsa_checker
from station.keys.ring import ALWAYS_NS, KeyName
from station.keys.signatures import Check, ecdsa_checker
from station.times import iso, parse_time_ns

_CERTIFICATES, _LIST, _REVOKED = (".pem", ".crt", ".cer", ".der"), ".crl", ".revoked"


@dataclass(frozen=True, slots=True)
class Certificate:
    """An installed certificate: whose key it is for, when it holds, and how to verify with it."""

    name: KeyName
    check: Check
    valid_from_ns: int
    valid_until_ns: int
    revoked_from_ns: int | None
    x509: x509.Certificate


def trust_files(folder: Path) -> list[Path]:
    """List the certificates and revocations in a folder and below it, sorted."""
    suffixes = (*_CERTIFICATES, _LIST, _REVOKED)
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() in suffixes)


class TrustFolder:
    """The contents of a trust folder, and the means to install and revoke certificates there.

    An unreadable file goes into `problems`, and costs only its own key.
    """

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder}: not a folder; name the folder of PEM certificates")
        self._folder = folder
        self.problems: list[str] = []
        self.authorities: list[x509.Certificate] = []
        self._named: list[tuple[KeyName, x509.Certificate, Check]] = []
        self._lists: list[x509.CertificateRevocationList] = []
        self._revoked_ns: dict[KeyName, int] = {}
        # Lists come last, since they count only if an authority signed them.
        for path in sorted(trust_files(folder), key=lambda each: each.suffix.lower() == _LIST):
            try:
                self._read(path)
            except InputError as error:
                self.problems.append(f"{error}; skipped")

    def _read(self, path: Path) -> None:
        if path.suffix.lower() == _LIST:
            self._lists.append(self._read_signed_list(path))
        elif path.suffix.lower() == _REVOKED:
            self._read_revocation(path)
        else:
            for index, each in enumerate(files.read_certificates(path)):
                # OpenSSL marks a self-signed certificate as an authority unless told not to.
                name = KeyName.of_file(path) if index == 0 or not is_authority(each) else None
                if name is None and is_authority(each):
                    self.authorities.append(each)
                else:
                    self._named.append((name or _name(each, path), each, _checker(each, path)))

    def _read_revocation(self, path: Path) -> None:
        if (name := KeyName.of_file(path)) is None:
            raise InputError(f"{path}: name a revocation STATION.HOLDER.ID{_REVOKED}")
        try:
            text = files.read_record(path)["from"]
            self._revoked_ns[name] = ALWAYS_NS if text is None else parse_time_ns(text)
        except (InputError, KeyError, ValueError, AttributeError):
            self._revoked_ns[name] = ALWAYS_NS
            self.problems.append(f"{path}: cannot be read, so the key is revoked for all time")

    def _read_signed_list(self, path: Path) -> x509.CertificateRevocationList:
        """Read a revocation list, refusing one that no installed authority signed."""
        revoked = files.read_revocation_list(path)
        issuers = [each for each in self.authorities if each.subject == revoked.issuer]
        if not any(revoked.is_signature_valid(public_key_of(each)) for each in issuers):
            raise InputError(f"{path}: no installed authority signed this revocation list")
        return revoked

    def certificates(self) -> list[Certificate]:
        """Return every key's certificates, each with the time from which its key is revoked.

        A revocation holds for the key, whatever other certificates it has.
        """
        revoked_ns = dict(self._revoked_ns)
        for name, each, _ in self._named:
            for from_ns in self._listed_ns(each):
                revoked_ns[name] = min(from_ns, revoked_ns.get(name, from_ns))
        return [
            Certificate(name, check, *certificates.validity_ns(each), revoked_ns.get(name), each)
            for name, each, check in self._named
        ]

    def _listed_ns(self, certificate: x509.Certificate) -> Iterator[int]:
        for revoked in (each for each in self._lists if each.issuer == certificate.issuer):
            entry = revoked.get_revoked_certificate_by_serial_number(certificate.serial_number)
            if entry is not None:
                yield certificates.revoked_from_ns(entry) or ALWAYS_NS

    def install(self, path: Path, name: KeyName | None, pin: bool) -> Iterator[str]:
        """Install a file of certificates, with any chain, or a revocation list.

        Yields a line that says what was done with each. With `pin`, a certificate is taken although
        no installed authority issued it.
        """
        if files.is_revocation_list(path):
            revoked = self._read_signed_list(path)
            target = (
                f"revoked-{revoked.last_update_utc:%Y%m%dT%H%M%S}-{revoked.signature[-4:].hex()}"
            )
            files.write_public(self._folder / f"{target}.crl", revoked.public_bytes(files.PEM))
            yield f"{path}: a revocation list with {len(revoked)} entries"
            return
        found = files.read_certificates(path)
        name = name or KeyName.of_file(path)
        own = found[:1] if name else [each for each in found if not is_authority(each)]
        # A chain has its root last.
        for each in reversed([each for each in found if each not in own]):
            self._require_issuer(each, path, pin or (not own and not self.authorities))
            self.authorities.append(each)
            self._write(self._folder / "authorities" / fingerprint_of(each).replace(" ", ""), each)
            yield f"authority {each.subject.rfc4514_string()}: {fingerprint_of(each)}"
        for each in own:
            _checker(each, path)
            self._require_issuer(each, path, pin or not self.authorities)
            yield self._add(name or self._identify_key(each, path), each)

    def _identify_key(self, certificate: x509.Certificate, path: Path) -> KeyName:
        """Name a certificate's key, from an installed certificate for that key or from the subject.

        An authority may drop the key id from the subject, and its serial number is not that id.
        """
        key = public_key_of(certificate)
        known = next((name for name, each, _ in self._named if public_key_of(each) == key), None)
        is_self_signed = certificate.issuer == certificate.subject
        serial_number = certificate.serial_number if is_self_signed else None
        if name := known or certificates.name_in(certificate.subject, serial_number):
            return name
        raise InputError(f"{path}: does not say which key it is for; give --as STATION.HOLDER.ID")

    def _require_issuer(self, certificate: x509.Certificate, path: Path, is_waived: bool) -> None:
        if not (is_waived or any(is_issued_by(certificate, each) for each in self.authorities)):
            raise InputError(
                f"{path}: no installed authority issued it. Install that of "
                f"{certificate.issuer.rfc4514_string()} first, or compare the fingerprint "
                f"{fingerprint_of(certificate)} with its sender and give --pin"
            )

    def _add(self, name: KeyName, certificate: x509.Certificate) -> str:
        """Store a key's certificate, and return a line with its name and fingerprint.

        A renewed certificate goes beside the old one, which still verifies old data.
        """
        known = [each for own, each, _ in self._named if own == name]
        if any(public_key_of(each) != public_key_of(certificate) for each in known):
            raise InputError(
                f"{name}: another key is installed under this name; nothing replaces it"
            )
        if certificate not in known:
            place = self._folder
            if known or (place / f"{name}.pem").exists():
                place = place / "renewed" / fingerprint_of(certificate).replace(" ", "")
            self._write(place / str(name), certificate)
            self._named.append((name, certificate, _checker(certificate, place)))
        return f"{name}: {fingerprint_of(certificate)}"

    def _write(self, stem: Path, certificate: x509.Certificate) -> None:
        files.write_public(Path(f"{stem}.pem"), certificate.public_bytes(files.PEM))

    def revoke(self, name: KeyName, from_ns: int) -> int:
        """Revoke a key from a data time on, and return the time that now holds.

        An earlier revocation stands, so that time is never later than before.
        """
        if all(name != known for known, _, _ in self._named):
            raise InputError(f"{self._folder}: has no certificate {name}; 'keys list' shows them")
        from_ns = min(from_ns, self._revoked_ns.get(name, from_ns))
        record = {"from": None if from_ns == ALWAYS_NS else iso(from_ns)}
        files.write_record(self._folder / f"{name}{_REVOKED}", record)
        return from_ns


def _name(certificate: x509.Certificate, path: Path) -> KeyName:
    if (name := certificates.name_in(certificate.subject, certificate.serial_number)) is None:
        raise InputError(f"{path}: does not say whose key it is; name it STATION.HOLDER.ID.pem")
    return name


def _checker(certificate: x509.Certificate, path: Path) -> Check:
    key = public_key_of(certificate)
    check = ecdsa_checker(key) if isinstance(key, ec.EllipticCurvePublicKey) else dsa_checker(key)
    if check is None:
        raise InputError(f"{path}: not an ECDSA or DSA certificate")
    return check
