"""Running the services beside reception."""

from ndc.settings import NdcSettings
from station.problems import Problems


async def keep_serving(settings: NdcSettings, problems: Problems) -> None:
    """Until cancelled."""
