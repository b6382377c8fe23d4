"""A request inside a mail, and the headers of the mail that answers it."""

import re
from dataclasses import dataclass
from email import message_from_bytes
from email.message import Message
from email.utils import formatdate, parseaddr

from ndc.serving.autodrm.request import RequestMessage, is_mailbox
from ndc.serving.codes import decoded

_HEADER = re.compile(rb"From |[!-9;-~]+:")
_ROBOTS = ("mailer-daemon@", "postmaster@")


@dataclass(frozen=True)
class RequestMail:
    """The text of a request, and what its mail's headers say about answering it."""

    text: str
    sender: str | None = None
    message_id: str | None = None
    is_automatic: bool = False

    @classmethod
    def read(cls, data: bytes) -> "RequestMail":
        """Read a whole mail, or just the bare request."""
        is_mail = _HEADER.match(data) and re.search(rb"(?im)^(from|content-type|subject):", data)
        if not is_mail:
            return cls(decoded(data))
        try:
            mail = message_from_bytes(data)
            texts = [_text(part) for part in mail.walk() if part.get_content_type() == "text/plain"]
        except RecursionError:
            return cls("")
        sender = parseaddr(str(mail["Reply-To"] or mail["From"] or "")[:300])[1]
        known_as = re.search(r"<[!-;=?-~]{1,200}>", str(mail["Message-ID"]))
        is_automatic = (
            str(mail["Auto-Submitted"]).lower().startswith("auto-replied")
            or str(mail["Return-Path"]).strip() == "<>"
            or sender.lower().startswith(_ROBOTS)
        )
        return cls(
            "\n".join(texts),
            sender if is_mailbox(sender) else None,
            known_as[0] if known_as else None,
            is_automatic,
        )

    def reply_headers(self, request: RequestMessage) -> bytes | None:
        """Return the headers of the answering mail.

        Returns None if there is nobody to answer, or if answering could start a loop.
        """
        address = request.address or self.sender
        if address is None or self.is_automatic or not request.is_request:
            return None
        lines = [
            f"To: {address}",
            f"Subject: Data message {request.message_id.replace('=?', '')}".rstrip(),
            f"Date: {formatdate(usegmt=True)}",
            *([f"In-Reply-To: {self.message_id}"] if self.message_id else []),
            "Auto-Submitted: auto-replied",
            "MIME-Version: 1.0",
            "Content-Type: text/plain; charset=us-ascii",
        ]
        return "\n".join([*lines, "", ""]).encode()


def _text(part: Message) -> str:
    payload = part.get_payload(decode=True)
    return decoded(payload) if isinstance(payload, bytes) else ""
