"""`arraystation sim`: the soak, the link emulator, and digitizers on real lines."""

import asyncio
import math
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from arraystation.cli.common.configs import ConcentratorConfig, load_concentrator
from arraystation.cli.common.options import address_option
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from fieldkit.scaffold import by_site
from fieldkit.tap.directions import TapDirection
from sim import serving
from sim.digitizers.digitizer import BAUD
from sim.digitizers.dm24_serial import SerialDm24
from sim.digitizers.kinds import DigitizerKind, make_digitizer
from sim.emulator import LinkEmulator
from sim.links import PRESETS
from station.errors import InputError
from station.formats.toml_text import digitizer_toml
from station.metadata.presets import Preset
from station.runtime.logs import logger
from station.runtime.process import on_stop_signal
from station.runtime.transports import describe
from station.times import SECOND_NS

command = typer.Typer()


class LinkName(StrEnum):
    """The kinds of link that can be emulated."""

    VSAT = "vsat"
    RADIO = "radio"


@command.command()
def soak(
    seed: Annotated[int, typer.Option(help="The same seed gives the same run.")] = 1,
    hours: Annotated[float, typer.Option(min=0.01, max=1000, help="How long to simulate.")] = 2,
    ack_before_sync: Annotated[
        bool,
        typer.Option("--ack-before-sync", help="The same as --plant ack-before-sync."),
    ] = False,
    plant: Annotated[
        str | None, typer.Option(metavar="BUG", help="Plant a bug, to see the check fail.")
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Log each fault and its effect.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a station and its NDC under faults in virtual time, and count every sample."""
    from sim.soak.planted import PLANTED_BUGS
    from sim.soak.run import run_soak

    if plant not in (None, *PLANTED_BUGS):
        raise InputError(f"--plant: there is no bug {plant!r}, only {', '.join(PLANTED_BUGS)}")
    if math.isnan(hours):
        raise InputError("--hours: give a number, such as 2")
    logger.disabled = not verbose
    outcome = run_soak(seed, hours, "ack-before-sync" if ack_before_sync else plant)
    result = outcome.as_json()
    if as_json:
        print_json(result)
    else:
        print_table(["fault", "times"], outcome.faults.items())
        print()
        counts = [(key.replace("_", " "), n) for key, n in result.items() if isinstance(n, int)]
        print_table(["what", "count"], [(what, f"{count:,}") for what, count in counts])
        print("", *outcome.violations, "Passed." if outcome.passed else "FAILED.", sep="\n")
    if not outcome.passed:
        raise typer.Exit(FAULT_FOUND)


@command.command()
def link(
    listen: Annotated[str, typer.Argument(help="HOST:PORT that the station calls.")],
    target: Annotated[str, typer.Argument(help="HOST:PORT of the NDC.")],
    preset: Annotated[
        LinkName, typer.Option(help="VSAT is 64 kbit/s and 0.8 s; radio 115 kbit/s and 0.06 s.")
    ] = LinkName.VSAT,
    kbit_s: Annotated[float | None, typer.Option(min=0.1, help="The rate each way.")] = None,
    round_trip_s: Annotated[
        float | None, typer.Option(min=0, help="The delay there and back.")
    ] = None,
    up_s: Annotated[float, typer.Option(min=1, help="The time between outages.")] = 300,
    outage_s: Annotated[
        float, typer.Option(min=0, help="The length of each outage; 0 for none.")
    ] = 0,
    half_open: Annotated[
        bool, typer.Option("--half-open", help="In an outage, fall silent instead of closing.")
    ] = False,
) -> None:
    """Relay TCP through a slow link until Ctrl-C. Set the NDC's `advertise` to LISTEN."""
    shape = PRESETS[preset]
    shape = replace(
        shape,
        kbit_s=kbit_s or shape.kbit_s,
        round_trip_s=shape.round_trip_s if round_trip_s is None else round_trip_s,
    )
    emulator, address = LinkEmulator(shape, address_option(target)), address_option(listen)

    async def flap() -> None:
        while outage_s:
            await asyncio.sleep(up_s)
            emulator.cut(half_open)
            note("link down")
            await asyncio.sleep(outage_s)
            emulator.restore()
            note("link up")

    async def relay() -> None:
        stopping = asyncio.Event()
        on_stop_signal(stopping.set)
        try:
            await emulator.listen(address)
        except OSError as error:
            raise InputError(f"cannot listen on {address}: {describe(error)}") from None
        note(f"{address} to {target}: {shape.kbit_s:g} kbit/s, {shape.round_trip_s:g} s round trip")
        outages = asyncio.create_task(flap())
        if outage_s:
            outages.add_done_callback(lambda _: stopping.set())  # They end only by failing.
        await stopping.wait()
        emulator.close()
        if not outages.cancel():
            outages.result()

    asyncio.run(relay())


@command.command()
def serve(
    digitizer: Annotated[
        DigitizerKind, typer.Option(help="The kind to simulate.")
    ] = DigitizerKind.GURALP_SERIAL,
    port: Annotated[str | None, typer.Option(metavar="DEVICE", help="A real serial port.")] = None,
    baud: Annotated[
        int, typer.Option(min=300, max=4_000_000, help="The serial line's speed.")
    ] = BAUD,
    terminal: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Make a pseudo-terminal, linked from here.")
    ] = None,
    address: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Where to listen; for a unit that calls, the concentrator."
        ),
    ] = None,
    preset: Annotated[Preset, typer.Option(case_sensitive=False, help="The array.")] = Preset.SPITS,
    site: Annotated[
        str | None, typer.Option(help="Which of the array's sites; by default the first.")
    ] = None,
    trust: Annotated[
        Path, typer.Option(metavar="DIR", help="Where a cd11 unit puts its certificate.")
    ] = Path("trust"),
    locked: Annotated[
        bool, typer.Option("--locked", help="Begin with the masses locked, as after a journey.")
    ] = False,
    reverse: Annotated[
        str, typer.Option(metavar="ZNE", help="The components whose wires are crossed.")
    ] = "",
    swap: Annotated[
        str, typer.Option(metavar="NE", help="Two components that are on each other's inputs.")
    ] = "",
) -> None:
    """Be one digitizer in real time until Ctrl-C, and print the configuration that reads it.

    Processes that serve different sites of one preset record the same wavefield.
    """
    if [port, terminal, address].count(None) != 2:
        raise InputError("give one of --port DEVICE, --terminal PATH and --address HOST:PORT")
    if digitizer is DigitizerKind.MIXED:
        raise InputError("--digitizer: one unit cannot be mixed; start one for each site")
    sensors = preset.sensors()
    sites = by_site([sensor.channel for sensor in sensors])
    site = (site or next(iter(sites))).upper()
    if site not in sites:
        raise InputError(f"--site: {preset} has no site {site}, only {', '.join(sites)}")
    unit = make_digitizer(digitizer, site, sites[site], list(sites).index(site))
    unit.baud, unit.status_every_ns = baud, 5 * SECOND_NS
    if isinstance(unit, SerialDm24):
        unit.records_the_coil = True
    unit.enrol(preset, trust)
    components = "".join(channel.channel[-1] for channel in sites[site])
    if not set((reverse + swap).upper()) <= set(components):
        raise InputError(f"--reverse and --swap: the components of {site} are {components}")
    if swap and not len(swap) == len(set(swap.upper())) == 2:
        raise InputError("--swap: give two components, such as NE")
    unit.sensor.reversed_components, unit.sensor.swapped_components = reverse.upper(), swap.upper()
    if locked:
        unit.sensor.lock()

    def ready(table: dict[str, Any]) -> None:
        print(digitizer_toml(table), flush=True)
        note(f"Serving {site} as {digitizer}. Paste the table above into the concentrator's file.")

    place = serving.LineChoice(port, terminal, address_option(address) if address else None)
    serving.serve(unit, sensors, place, ready)


@command.command()
def tap(
    where: Annotated[
        str, typer.Argument(metavar="PATH|HOST:PORT", help="Where 'sim serve' was told to serve.")
    ],
    direction: Annotated[
        TapDirection, typer.Argument(case_sensitive=False, help="The way that the tap goes.")
    ],
    times: Annotated[int, typer.Option(min=1, max=100, help="How many taps, 2 s apart.")] = 3,
    slow: Annotated[
        bool, typer.Option("--slow", help="Push for a second, which mostly tilts the sensor.")
    ] = False,
) -> None:
    """Tap the sensor of a running 'sim serve'."""
    if ":" in where and not Path(where).exists():
        place = serving.LineChoice(address=address_option(where))
    else:
        place = serving.LineChoice(terminal=Path(where))
    # No hand aims straight.
    towards = [part + 0.12 * (not part) for part in direction.vector]
    serving.tap_served(place, towards, times, 1.0 if slow else 0.04)


@command.command()
def station(
    config: ConcentratorConfig,
    amplitude_nm: Annotated[
        float, typer.Option(min=0, max=1e9, help="The arrival's peak, up and down.")
    ] = 100,
) -> None:
    """Be all of a station's digitizers until Ctrl-C, with an arrival of known size every 30 s.

    The instruments are those of its inventory. The lines must be on loopback, as 'init
    --simulated' writes them.
    """
    from sim import known_arrivals as arrivals  # ObsPy is slow to load.
    from sim.rehearsal import rehearse, sensing

    settings = load_concentrator(config)
    if settings.inventory is None:
        raise InputError(f"{config}: has no inventory, from which to take the instruments")
    if math.isnan(amplitude_nm):
        raise InputError("--amplitude-nm: give a number, such as 100")
    ground = arrivals.KnownArrivals(settings.inventory, sensing(settings), amplitude_nm)
    text = (
        f"Simulating {len(settings.digitizers)} digitizers. Every {arrivals.EVERY_S} s a P wave of "
        f"{amplitude_nm:g} nm at {arrivals.FREQUENCY_HZ:g} Hz comes from "
        f"{arrivals.BACKAZIMUTH_DEG:g}° at {arrivals.SLOWNESS_S_KM:g} s/km."
    )
    rehearse(settings, ground, config.parent / "trust", lambda: print(text, flush=True))
