"""The table `[services]` of an NDC's configuration."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from station.runtime.settings import Address, Settings, SizeInBytes


def _check_buffer(size_bytes: int) -> int:
    # More packets than this could not be told apart by version 3's 24-bit numbers.
    if not 10**5 <= size_bytes <= 8 * 10**9:
        raise ValueError("must be from 100 kB to 8 GB")
    return size_bytes


class ServicesSettings(Settings):
    web: Address | None = None
    seedlink: Address | None = None
    seedlink_buffer: Annotated[SizeInBytes, AfterValidator(_check_buffer)] = 10**9
    max_seedlink_clients: Annotated[int, Field(ge=1, le=900)] = 200
    max_request: SizeInBytes = 2 * 10**9
    silent_after_s: Annotated[float, Field(ge=1, le=30 * 86_400)] = 300
    certificate_warning_days: Annotated[float, Field(ge=0, le=3650)] = 30
    min_free_disk: SizeInBytes = 2 * 10**9

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        if self.web is not None and self.web == self.seedlink:
            raise ValueError(f"web and seedlink are both {self.web}; give each its own port")
        return self
