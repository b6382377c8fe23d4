"""A place to send frames to: `[[destination]]` at a station, `[[station.forward]]` at an NDC."""

from typing import Annotated, Literal

from pydantic import Field

from ndc_link.peer import DEFAULT_SILENCE_S
from station.runtime.settings import Address, Name, Settings

SilenceSeconds = Annotated[float, Field(ge=20, le=3600)]


class DestinationSettings(Settings):
    name: Name
    routes: Annotated[list[Address], Field(min_length=1)]
    follow_redirect: bool = True
    backfill: Literal["newest-first", "oldest-first"] = "newest-first"
    max_kbit_s: Annotated[float, Field(ge=1)] | None = None
    silence_timeout_s: SilenceSeconds = DEFAULT_SILENCE_S
