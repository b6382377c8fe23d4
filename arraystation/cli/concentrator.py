"""`arraystation concentrator`: the station's service."""

from arraystation.cli.common.configs import ConcentratorConfig
from concentrator.service import run_concentrator
from station.runtime.disk import Disk


def command(config: ConcentratorConfig) -> None:
    """Read the digitizers, sign, buffer and send, until SIGINT or SIGTERM."""
    run_concentrator(config, Disk())
