"""The table `[review]` of an NDC's configuration."""

from pathlib import Path

from seismology.settings import ModelName
from station.runtime.settings import ConfigFolder, ConfigPath, Settings


class ReviewSettings(Settings):
    """Where the analysts' work is kept."""

    file: ConfigPath = Path("reviews.sqlite")
    """The SQLite file of reviews and drafts. It cannot be made again, so back it up."""
    accounts: ConfigPath = Path("accounts.sqlite")
    """The SQLite file of accounts and logins, which `accounts` manages."""
    templates: ConfigFolder = Path("reviewed-templates")
    """Where the templates that analysts make go, in a folder for each station."""
    models: list[ModelName] = []
    """CSV files of layers that analysts may locate with, beside the built-in models."""
