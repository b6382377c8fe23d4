"""The table `[services]` of an NDC's configuration."""

from station.settings import Settings


class ServicesSettings(Settings):
    pass
