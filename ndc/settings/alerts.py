"""The table `[alerts]` of an NDC's configuration. Without a destination nothing is sent."""

import hashlib
import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from station.runtime.settings import Address, ConfigPath, Settings, require_unique

Topic = Literal["event", "alarm"]
Positive = Annotated[float, Field(gt=0)]


def _check_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_good = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_good = False
    if not is_good or not re.fullmatch(r"[!-~]+", url):
        raise ValueError('is not a web address; write it in ASCII, as in "https://host/path"')
    if parts.username is not None:
        raise ValueError("holds a user name; use token_file, or a secret in the path")
    return url


def _check_mailbox(address: str) -> str:
    if not re.fullmatch(r"[\w.+='/-]+@[A-Za-z0-9.-]+", address, re.ASCII):
        raise ValueError(
            f'{address!r} is not a mail address; write only "name@host", one at a time'
        )
    return address


Mailbox = Annotated[str, AfterValidator(_check_mailbox)]


class _Destination(Settings):
    topics: list[Topic] = ["event", "alarm"]
    """What it is sent: alerts of events, station alarms, or both."""
    least_p_onsets: Annotated[int, Field(ge=0)] = 0
    """An alert is sent from the first revision that has this many timed P onsets."""
    timeout_s: Positive = 20
    """How long each step of an attempt may take."""


class WebhookSettings(_Destination):
    """A web server to which each message is posted as JSON."""

    url: Annotated[str, AfterValidator(_check_url)]
    """An `http` or `https` address. No redirect is followed and no proxy used. Logs hide its path.
    """
    token_file: ConfigPath | None = None
    """A file whose content is sent as `Authorization: Bearer`."""

    @property
    def name(self) -> str:
        """Its name in logs and the outbox. This hides the path, which is often the secret."""
        digest = hashlib.sha256(self.url.encode()).hexdigest()[:6]
        return f"webhook {urlsplit(self.url).netloc} #{digest}"


class MailSettings(_Destination):
    """A mailbox to which each message is sent."""

    server: Address
    """The address of the SMTP server."""
    sender: Mailbox
    """The mail address that messages come from."""
    to: Mailbox
    """One recipient. Repeat the table for more."""
    outside_agency: bool = False
    """Whether it is sent only alerts, and those only from three P onsets on."""
    security: Literal["none", "starttls", "tls"] = "none"
    """How the connection is encrypted. The server's certificate is checked."""
    user: str | None = None
    """The name to log in with. It needs `password_file`, and a `security` other than `"none"`."""
    password_file: ConfigPath | None = None
    """A file that holds that user's password."""

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if (self.user is None) != (self.password_file is None):
            raise ValueError("user and password_file go together; give both or neither")
        if self.user is not None and self.security == "none":
            raise ValueError('a password is not sent in the clear; add security = "starttls"')
        return self

    @property
    def name(self) -> str:
        """Its name in logs and the outbox."""
        return f"mail {self.to}"


Destination = WebhookSettings | MailSettings


class AlertSettings(Settings):
    """When an alert is raised, and where it goes. Without a destination nothing is sent."""

    outbox: ConfigPath = Path("outbox.sqlite")
    """The SQLite file of messages."""
    trigger_snr: Positive = 50
    """A P with an SNR above this raises an alert."""
    teleseism_snr: Positive = 8.5
    """On a large array, so does a teleseismic P above this SNR and above `teleseism_mb`."""
    teleseism_mb: float = 4.9
    """The body-wave magnitude that such a teleseism must exceed."""
    gather_p_snr: Positive = 8
    """An alert's solution uses the P onsets above this SNR. A large array's need only be above 6.
    """
    gather_s_snr: Positive = 10
    """An alert's solution uses the S onsets above this SNR."""
    oldest_s: Positive = 1800
    """The greatest age of an onset that raises an alert. Raise it to hear of back-filled events."""
    keep_trying_h: Positive = 168
    """A message that is older than this, and fails again, is abandoned."""
    webhook: list[WebhookSettings] = []
    """The web servers to post to."""
    mail: list[MailSettings] = []
    """The mailboxes to write to."""

    @model_validator(mode="after")
    def _check_destinations(self) -> Self:
        require_unique("the destination", (each.name for each in self.destinations))
        return self

    @property
    def destinations(self) -> list[Destination]:
        """All webhooks and mailboxes."""
        return [*self.webhook, *self.mail]
