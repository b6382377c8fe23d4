"""Making the driver that a `[[digitizer]]` table asks for."""

from dataclasses import replace

from drivers.cd11.driver import SigningUnitDriver
from drivers.driver import Driver
from drivers.guralp.scream import ScreamDriver
from drivers.guralp.serial import SerialDriver
from drivers.nanometrics.instruments import InstrumentDriver, StatusOptions
from drivers.nanometrics.naqs import NaqsDriver
from drivers.recognition import recognise
from drivers.settings import DigitizerSettings
from station.cd11.trust import Trust
from station.runtime.conversation import SerialPort, Socket

_DAP_PORT = 28002


def make_driver(table: DigitizerSettings, station: str = "STATION") -> Driver:
    """Make the driver for a `[[digitizer]]` table. No line is opened yet."""
    driver = _driver_for(table, station)
    driver.recognise = recognise
    return driver


def _driver_for(table: DigitizerSettings, station: str) -> Driver:
    name, streams = table.name, table.streams
    port = SerialPort(table.port or "", table.baud)
    address = table.address or table.listen or Socket("", 0)
    options = StatusOptions(table.mass_full_scale, table.clock_from)
    match table.driver:
        case "guralp-serial":
            return SerialDriver(name, port, streams, table.gps_rollovers)
        case "guralp-scream":
            server = replace(address, transport=table.transport)
            return ScreamDriver(
                name, server, streams, table.gps_rollovers, table.listen, table.console_port
            )
        case "nanometrics-serial" | "nanometrics-udp":
            line = port if table.port else replace(address, transport="udp")
            return InstrumentDriver(name, line, streams, table.resend_requests, options)
        case "nanometrics-naqs":
            dap, login = table.dap or replace(address, port=_DAP_PORT), (table.user, table.password)
            return NaqsDriver(name, address, streams, dap, login, options)
        case "seedlink":
            # Only a station that needs libmseed pays for loading it.
            from drivers.seedlink.client import SeedLinkDriver

            return SeedLinkDriver(name, address, streams)
        case "cd11":
            trust = Trust.load(table.trust) if table.trust else None
            return SigningUnitDriver(name, address, streams, table.unit or name[:8], station, trust)
