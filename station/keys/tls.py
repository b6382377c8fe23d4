"""The key and the pinned certificates with which two of our own ends know each other in TLS."""

import ssl
from contextlib import suppress
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from station.errors import InputError, reason
from station.keys import certificates, files
from station.runtime.logs import warn

_HOLDER = "TLS"


class TlsFolder:
    """A host's own TLS key, and one certificate for each peer, trusted for being there.

    The files are read for each connection, so a new certificate needs no restart.
    """

    def __init__(self, folder: Path) -> None:
        self.key_path = folder / "own.key"
        self.certificate_path = folder / "own.pem"
        self._peers = folder / "peers"
        self._server: tuple[object, ssl.SSLContext] | None = None

    def generate(self, name: str) -> None:
        """Make the host's key and its certificate, unless they exist and belong together."""
        if not self.key_path.exists():
            files.write_private_key(self.key_path, certificates.new_key())
        key = files.read_private_key(self.key_path)
        if not (
            self.certificate_path.exists()
            and self.own_certificate().public_key() == key.public_key()
        ):
            made = certificates.self_signed(certificates.new_name(name, _HOLDER), key)
            files.write_public(self.certificate_path, made.public_bytes(files.PEM))
        owner = certificates.name_in(self.own_certificate().subject)
        if owner is not None and owner.station != name:
            raise InputError(
                f"{self.certificate_path}: is that of {owner.station}; give {name} a folder of its "
                'own, as in tls = "other-tls", or delete the file after a change of name'
            )

    def install(self, path: Path) -> tuple[str, str]:
        """Pin a peer's certificate in place of any earlier one. Return its name and fingerprint."""
        certificate = files.read_certificates(path)[0]
        name = certificates.name_in(certificate.subject)
        if name is None or name.holder != _HOLDER:
            raise InputError(f"{path}: is not from 'arraystation keys tls' at the other end")
        if self.certificate_path.exists() and self.own_certificate() == certificate:
            raise InputError(f"{path}: is this end's own certificate; give the other end's")
        target, pem = self._peer_path(name.station), certificate.public_bytes(files.PEM)
        if target.exists() and target.read_bytes() != pem:
            warn(f"{target} is replaced, so the earlier key of {name.station} no longer gets in")
        files.write_public(target, pem)
        return name.station, certificates.fingerprint_of(certificate)

    def own_certificate(self) -> x509.Certificate:
        """Read the host's own certificate."""
        return files.read_certificates(self.certificate_path)[0]

    def client_context(self, peer: str) -> ssl.SSLContext:
        """Return the context for calling a peer, which trusts that peer alone."""
        if not (path := self._peer_path(peer)).exists():
            raise InputError(f"{path} is missing; 'arraystation keys tls' installs it")
        return self._context(ssl.PROTOCOL_TLS_CLIENT, [path])

    def server_context(self) -> ssl.SSLContext:
        """Return the context for being called, which trusts every peer."""
        paths = sorted(self._peers.glob("*.pem"))
        stamps = [(path, path.stat().st_ctime_ns) for path in paths + self._own_paths()]
        if self._server is None or self._server[0] != stamps:
            self._server = stamps, self._context(ssl.PROTOCOL_TLS_SERVER, paths)
            self._server[1].num_tickets = 0
        return self._server[1]

    def is_certificate_of(self, peer: str, der: bytes) -> bool:
        """Tell whether these bytes are the certificate that is pinned for a peer."""
        path = self._peer_path(peer)
        return path.exists() and files.read_certificates(path)[0].public_bytes(Encoding.DER) == der

    def _peer_path(self, peer: str) -> Path:
        return self._peers / f"{peer}.pem"

    def _own_paths(self) -> list[Path]:
        for path in (paths := [self.certificate_path, self.key_path]):
            if not path.exists():
                raise InputError(f"{path} is missing; 'arraystation keys tls' makes it")
        return paths

    def _context(self, protocol: int, peers: list[Path]) -> ssl.SSLContext:
        context = ssl.SSLContext(protocol)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        # Peers are known by their pinned certificates, since a station behind NAT has no address.
        context.check_hostname, context.verify_mode = False, ssl.CERT_REQUIRED
        certificate, key = self._own_paths()
        try:
            context.load_cert_chain(certificate, key)
        except OSError as error:
            raise InputError(f"{key} cannot be used with {certificate}: {reason(error)}") from None
        for path in peers:
            # A damaged certificate must cost only its own peer, whose handshake then says so.
            with suppress(OSError):
                context.load_verify_locations(path)
        return context
