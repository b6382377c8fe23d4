"""Handing one message to a web server or a mail server."""

import hashlib
import http.client
import json
import smtplib
import ssl
from contextlib import closing, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime
from urllib.parse import urlsplit

from ndc.alerts.outbox import Message
from ndc.settings.alerts import Destination, MailSettings, WebhookSettings
from station.errors import InputError
from station.text import read_text
from station.times import iso, to_datetime

_JSON_VERSION = 1


class RefusedError(Exception):
    """The server is there, but did not take this message. It may take another."""


def send(destination: Destination, message: Message, source: str) -> None:
    """Send a message to a webhook or a mailbox.

    Raises RefusedError if the server does not take it, OSError if the server is out of reach, and
    InputError if the secret cannot be read.
    """
    if isinstance(destination, WebhookSettings):
        _post(destination, message, source)
    else:
        _mail(destination, message, source)


def read_secret(destination: Destination) -> str | None:
    """Read a destination's token or password from its file, if it has one.

    It is read for each message, so that it can be changed without a restart.
    """
    if isinstance(destination, WebhookSettings):
        path = destination.token_file
    else:
        path = destination.password_file
    if path is None:
        return None
    secret = read_text(path).strip()
    if not (secret and secret.isascii() and secret.isprintable()):
        raise InputError(f"{path}: must hold the secret alone, as one line of ASCII")
    return secret


def _key(message: Message, source: str) -> str:
    """Return a key that is the same on every attempt, so that a receiver can tell a repeat."""
    parts = json.dumps([source, message.topic, message.id, message.revision, message.posted_ns])
    return hashlib.sha256(parts.encode()).hexdigest()[:32]


def _post(webhook: WebhookSettings, message: Message, source: str) -> None:
    """Post a message to a webhook as JSON.

    No redirect is followed and no proxy is used: it goes only where the operator said.
    """
    document = message.body | {
        "version": _JSON_VERSION,
        "source": source,
        "topic": message.topic,
        "id": message.id,
        "revision": message.revision,
        "subject": message.subject,
        "posted": iso(message.posted_ns),
    }
    headers = {"Content-Type": "application/json", "Idempotency-Key": _key(message, source)}
    if token := read_secret(webhook):
        headers["Authorization"] = f"Bearer {token}"
    url = urlsplit(webhook.url)
    kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
    target = (url.path or "/") + (f"?{url.query}" if url.query else "")
    try:
        with closing(kind(url.netloc, timeout=webhook.timeout_s)) as connection:
            connection.request("POST", target, json.dumps(document).encode(), headers)
            status = connection.getresponse().status
    except http.client.HTTPException as error:
        raise OSError(f"no proper HTTP answer ({type(error).__name__})") from None
    if not 200 <= status < 300:
        raise RefusedError(f"HTTP status {status}")


def _mail(mail: MailSettings, message: Message, source: str) -> None:
    letter = EmailMessage(SMTP.clone(max_line_length=998))
    letter["From"], letter["To"] = mail.sender, mail.to
    # The mail library would decode =?...?= into anything, line breaks included.
    subject = " ".join(message.subject.split()).replace("=?", "= ?")
    letter["Subject"] = f"{subject[:200]} (revision {message.revision})"
    letter["Date"] = format_datetime(to_datetime(message.posted_ns))
    letter["Message-ID"] = f"<{_key(message, source)}@{mail.sender.partition('@')[2]}>"
    letter["Auto-Submitted"] = "auto-generated"
    letter.set_content(message.text, cte=None if message.text.isascii() else "quoted-printable")
    password = read_secret(mail)
    with closing(_connect(mail)) as server:
        if mail.security == "starttls":
            server.starttls(context=ssl.create_default_context())
        if mail.user and password:
            server.login(mail.user, password)
        try:
            server.send_message(letter, mail.sender, [mail.to])
        except smtplib.SMTPDataError as error:
            raise RefusedError(f"SMTP status {error.smtp_code}") from None
        # The message is delivered by now, even if QUIT fails.
        with suppress(OSError):
            server.quit()


def _connect(mail: MailSettings) -> smtplib.SMTP:
    # Without a name of its own, the library asks the DNS for one, which may take long.
    host, port, own_name = mail.server.host, mail.server.port, mail.sender.partition("@")[2]
    if mail.security == "tls":
        context = ssl.create_default_context()
        return smtplib.SMTP_SSL(host, port, own_name, timeout=mail.timeout_s, context=context)
    return smtplib.SMTP(host, port, own_name, mail.timeout_s)
