"""A place to send frames to: `[[destination]]` at a station, `[[station.forward]]` at an NDC."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ndc_link.channel_choice import check_pattern
from ndc_link.peer import DEFAULT_SILENCE_S
from station.runtime.settings import Address, Name, Settings

SilenceSeconds = Annotated[float, Field(ge=20, le=3600)]
StationType = Literal["IMS", "IDC", "NDC"]


class DestinationSettings(Settings):
    """A data centre to which frames are sent."""

    name: Name
    """Its name. What it has acknowledged is remembered under this name."""
    routes: Annotated[list[Address], Field(min_length=1)]
    """The addresses of this one data centre, best first."""
    follow_redirect: bool = True
    """Whether data goes to the address that the data centre names. A tunnel needs `false`."""
    backfill: Literal["newest-first", "oldest-first"] = "newest-first"
    """The order in which frames are sent after an outage."""
    max_kbit_s: Annotated[float, Field(ge=1)] | None = None
    """A cap on the rate at which frames are sent."""
    silence_timeout_s: SilenceSeconds = DEFAULT_SILENCE_S
    """When a silent connection counts as dead.

    Other software sends a heartbeat only once a minute. Between two arraystations, 45 is safe.
    """
    station_type: StationType = "IMS"
    """The type that we state when we call. GMS refuses `NDC`."""
    channels: (
        Annotated[list[Annotated[str, AfterValidator(check_pattern)]], Field(min_length=1)] | None
    ) = None
    """The channels to send, as in `["BH?", "NO.SPA0..*"]`. By default all are sent.

    A pattern that begins with `!` leaves channels out, so `["!V??"]` sends all but the health.
    """
    tls_peer: Name | None = None
    """The name in the TLS certificate that the other end must show. Without it there is no TLS."""
