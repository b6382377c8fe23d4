"""`arraystation sim`: the soak, and the link emulator."""

import asyncio
import logging
from dataclasses import replace
from enum import StrEnum
from typing import Annotated

import typer

from arraystation.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from concentrator.process import on_stop_signal
from drivers.transports import describe
from sim.emulator import LinkEmulator
from sim.links import PRESETS
from station.conversation import Socket
from station.errors import InputError
from station.settings import parse_address

command = typer.Typer()


class LinkName(StrEnum):
    VSAT = "vsat"
    RADIO = "radio"


@command.command()
def soak(
    seed: Annotated[int, typer.Option(help="The same seed gives the same run.")] = 1,
    hours: Annotated[float, typer.Option(min=0.01, max=1000, help="Of simulated time.")] = 2,
    ack_before_sync: Annotated[
        bool,
        typer.Option("--ack-before-sync", help="Break the NDC on purpose, to see the check fail."),
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Log each fault and its effect.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a station and its NDC under faults in virtual time, and count every sample."""
    from sim.soak.run import run_soak

    if hours != hours:
        raise InputError("--hours: give a number, such as 2")
    logging.getLogger("arraystation").disabled = not verbose
    outcome = run_soak(seed, hours, ack_before_sync)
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
    round_trip_s: Annotated[float | None, typer.Option(min=0)] = None,
    up_s: Annotated[float, typer.Option(min=1, help="The time between outages.")] = 300,
    outage_s: Annotated[float, typer.Option(min=0, help="The length of each; 0 for none.")] = 0,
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
    emulator, address = LinkEmulator(shape, _address(target)), _address(listen)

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
        await stopping.wait()
        outages.cancel()
        emulator.close()

    asyncio.run(relay())


def _address(text: str) -> Socket:
    try:
        return parse_address(text)
    except ValueError as error:
        raise InputError(str(error)) from None
