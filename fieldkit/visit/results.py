"""The one form in which every check gives the visit report its verdict."""

from enum import StrEnum

from pydantic import BaseModel, ConfigDict

from station.channels import ChannelId


class VisitVerdict(StrEnum):
    """All that a verdict in the report can be."""

    FINE = "fine"
    MEND = "mend this"
    UNKNOWN = "could not tell"

    @classmethod
    def of(cls, is_faulty: bool, is_fine: bool) -> "VisitVerdict":
        """Return the verdict on what is faulty, or else fine, or else neither."""
        if is_faulty:
            return cls.MEND
        return cls.FINE if is_fine else cls.UNKNOWN


class VisitResult(BaseModel):
    """A verdict on one channel or sensor. A later one on the same subject replaces it."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    site: str
    subject: str
    """What was judged within the site, such as `HHZ` or `10.HH`. Empty for the whole site."""
    verdict: VisitVerdict
    explanation: str
    """The evidence, or why it could not be told."""
    next_step: str = ""
    values: dict[str, float] = {}
    """The figures to compare between visits. Each name ends in its unit, if it has one."""


def subject_of(channel: ChannelId) -> str:
    """Name a channel within its site, as in `HHZ` or `10.HHZ`."""
    return f"{channel.location}.{channel.channel}".lstrip(".")
