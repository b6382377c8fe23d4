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
    least_p_onsets: Annotated[int, Field(ge=0)] = 0
    timeout_s: Positive = 20


class WebhookSettings(_Destination):
    url: Annotated[str, AfterValidator(_check_url)]
    token_file: ConfigPath | None = None

    @property
    def name(self) -> str:
        """Goes into logs, and so hides the path, which is often the secret."""
        digest = hashlib.sha256(self.url.encode()).hexdigest()[:6]
        return f"webhook {urlsplit(self.url).netloc} #{digest}"


class MailSettings(_Destination):
    server: Address
    sender: Mailbox
    to: Mailbox
    outside_agency: bool = False
    security: Literal["none", "starttls", "tls"] = "none"
    user: str | None = None
    password_file: ConfigPath | None = None

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if (self.user is None) != (self.password_file is None):
            raise ValueError("user and password_file go together; give both or neither")
        if self.user is not None and self.security == "none":
            raise ValueError('a password is not sent in the clear; add security = "starttls"')
        return self

    @property
    def name(self) -> str:
        return f"mail {self.to}"


Destination = WebhookSettings | MailSettings


class AlertSettings(Settings):
    outbox: ConfigPath = Path("outbox.sqlite")
    trigger_snr: Positive = 50
    teleseism_snr: Positive = 8.5
    teleseism_mb: float = 4.9
    gather_p_snr: Positive = 8
    gather_s_snr: Positive = 10
    oldest_s: Positive = 1800
    keep_trying_h: Positive = 168
    webhook: list[WebhookSettings] = []
    mail: list[MailSettings] = []

    @model_validator(mode="after")
    def _check_destinations(self) -> Self:
        require_unique("the destination", (each.name for each in self.destinations))
        return self

    @property
    def destinations(self) -> list[Destination]:
        return [*self.webhook, *self.mail]
