"""TLS around a CD-1.1 conversation, on bytes in memory."""

import ssl
from contextlib import suppress

HANDSHAKE_RECORD = 0x16
"""The first byte of a TLS connection. That of a CD-1.1 connection is 0."""


class TlsSession:
    """One connection's encryption. Its methods raise `ssl.SSLError` if the peer is refused."""

    def __init__(self, context: ssl.SSLContext, is_server: bool) -> None:
        self.peer_certificate: bytes | None = None
        """In DER form, once the handshake is done."""
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=is_server)
        self._unsent = b""

    def decrypt(self, data: bytes) -> bytes:
        """Take bytes from the line, and return the plain bytes that they complete."""
        self._incoming.write(data)
        parts = []
        with suppress(ssl.SSLWantReadError):
            if self.peer_certificate is None:
                self._tls.do_handshake()
                self.peer_certificate = self._tls.getpeercert(binary_form=True)
                self.encrypt(b"")
            while part := self._tls.read(65536):
                parts.append(part)
        return b"".join(parts)

    def encrypt(self, data: bytes) -> None:
        """Take plain bytes to send. They wait until the peer has shown its certificate."""
        self._unsent += data
        if self.peer_certificate is not None and self._unsent:
            self._tls.write(self._unsent)
            self._unsent = b""

    def bytes_to_send(self) -> bytes:
        """Return what is ready for the line."""
        return self._outgoing.read()


def describe_refusal(error: ssl.SSLError) -> str:
    """Say why a handshake failed, and at which end the remedy lies."""
    cause = (error.reason or "error").lower().replace("_", " ")
    if isinstance(error, ssl.SSLCertVerificationError):
        return "TLS: its certificate is not the one that 'arraystation keys tls' installed here"
    if "alert" in cause and ("certificate" in cause or "unknown ca" in cause):
        return "TLS: it does not know our certificate; install that there with 'keys tls'"
    if cause == "wrong version number":
        return "it does not answer in TLS; run 'arraystation keys tls' there"
    return f"TLS: {cause}"
