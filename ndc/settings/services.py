"""The table `[services]` of an NDC's configuration."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from station.runtime.settings import Address, ConfigPath, Settings, SizeInBytes

# The pages answer with the prefix and without it, so it must not look like one of their own paths.
_OWN_PATHS = (
    "autodrm", "channels", "data", "detections", "events", "fdsnws", "healthz", "metrics",
    "report", "report.csv", "static", "stations", "threshold", "threshold.csv", "waveforms.mseed",
)  # fmt: skip


def _check_prefix(text: str) -> str:
    prefix = text.removesuffix("/")
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", prefix, re.ASCII):
        raise ValueError('must be a path of letters, digits and . _ ~ -, such as "/ndc"')
    if prefix and (first := prefix.split("/")[1]) in _OWN_PATHS:
        raise ValueError(f"cannot begin with /{first}, which is one of the pages' own addresses")
    return prefix


def _check_buffer(size_bytes: int) -> int:
    # More packets than this could not be told apart by version 3's 24-bit numbers.
    if not 10**5 <= size_bytes <= 8 * 10**9:
        raise ValueError("must be from 100 kB to 8 GB")
    return size_bytes


class ServicesSettings(Settings):
    """The pages and the data services, and the limits by which stations are judged."""

    web: Address | None = None
    """The address of the pages, the FDSN services, AutoDRM, `/metrics` and `/healthz`.

    Without it they are off.
    """
    web_prefix: Annotated[str, AfterValidator(_check_prefix)] = ""
    """The path under which a reverse proxy offers `web`, such as `"/ndc"`.

    Every link begins with it. The proxy may pass it on or strip it.
    """
    web_certificate_file: ConfigPath | None = None
    """The certificate for `web` in PEM form, followed by its chain. With it the port speaks HTTPS.

    It is read again when it changes.
    """
    web_key_file: ConfigPath | None = None
    """The private key of `web_certificate_file` in PEM form, without a password."""
    login_to_read: bool = False
    """Whether the pages and the services on `web` need an account too, as changes always do."""
    seedlink: Address | None = None
    """The address of the SeedLink server, usually at port 18000. Without it that is off."""
    seedlink_buffer: Annotated[SizeInBytes, AfterValidator(_check_buffer)] = 10**9
    """The size of the packets that SeedLink clients can resume from, from 100 kB to 8 GB."""
    max_seedlink_clients: Annotated[int, Field(ge=1, le=900)] = 200
    """How many SeedLink clients may be receiving data at once."""
    max_request: SizeInBytes = 2 * 10**9
    """The most of the archive that one FDSN or AutoDRM request may ask for.

    It is estimated from the sizes of the files.
    """
    silent_after_s: Annotated[float, Field(ge=1, le=30 * 86_400)] | None = None
    """When a station or a channel counts as silent.

    By default that is after 40 s, or later for a channel whose data comes in long blocks.
    """
    mass_warning_percent: Annotated[float, Field(gt=0, le=100)] = 50
    """How far from its centre a mass raises a warning, in per cent of full scale."""
    certificate_warning_days: Annotated[float, Field(ge=0, le=3650)] = 30
    """How long before its end a certificate raises a warning."""
    min_free_disk: SizeInBytes = 2 * 10**9
    """The free space below which the NDC's disk raises a warning."""
    disk_warning_days: Annotated[float, Field(ge=0, le=3650)] = 14
    """How long before the data would fill the NDC's disk that raises a warning."""

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        if self.web is not None and self.web == self.seedlink:
            raise ValueError(f"web and seedlink are both {self.web}; give each its own port")
        return self

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if (self.web_certificate_file is None) != (self.web_key_file is None):
            raise ValueError("TLS needs both web_certificate_file and web_key_file; add the other")
        return self
