"""`arraystation status`: ask a running service how it is."""

from collections.abc import Iterator
from typing import Any

import typer

from arraystation.configs import EitherConfig, load_either
from arraystation.output import FAULT_FOUND, JsonFlag, print_json, print_table
from concentrator import control

Status = dict[str, Any]


def command(config: EitherConfig, as_json: JsonFlag = False) -> None:
    """Show what a running concentrator or NDC is doing. Exits with 1 if anything needs mending."""
    status = control.ask(load_either(config).store, "status")
    if as_json:
        print_json(status)
    else:
        _print_ndc(status) if "ndc" in status else _print_concentrator(status)
        for name, part in _parts(status.get("ndc") or status["station"], status):
            for advice in part.get("advice", ()):
                print(f"{name}: {advice}")
            if part.get("latest_problem") and part["latest_problem"] not in part["advice"]:
                count = sum(part["problems"].values())
                print(f"{name}, latest of {count:,} problems: {part['latest_problem']}")
    if not all(
        part.get("connected", True) and not part.get("advice") for _, part in _parts("", status)
    ):
        raise typer.Exit(FAULT_FOUND)


def _parts(name: str, status: Status) -> Iterator[tuple[str, Status]]:
    yield name, status
    for key, value in status.items():
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, dict) and "problems" in part:
                yield from _parts(part.get("name") or f"{name} {key}", part)


def _print_concentrator(status: Status) -> None:
    print_table(
        ["digitizer", "line", "channel", "newest sample", "flags"],
        [
            [each["name"], _up(each), c["id"], _time(c["latest_time"]), ", ".join(c["flags"])]
            for each in status["digitizers"]
            for c in each["channels"]
        ],
    )
    print(f"\nBuffer: {_held(status['store'])}")
    _print_destinations(status["station"], status)


def _print_ndc(status: Status) -> None:
    print_table(
        ["station", "link", "newest frame", "delay s", "verified", "held back", "store"],
        [
            [
                each["name"],
                _up(each),
                _time(each["latest_time"]),
                "-" if each["delay_s"] is None else each["delay_s"],
                each["frames"]["verified"],
                each["frames_held_back"],
                _held(each["store"]),
            ]
            for each in status["stations"]
        ],
    )
    for station in status["stations"]:
        _print_destinations(station["name"], station)
        for site, flags in station["flags"].items():
            print(f"{station['name']} {site}: {', '.join(flags)}")


def _print_destinations(name: str, status: Status) -> None:
    for each in status["destinations"]:
        waiting = f"{each['frames_waiting']:,} frames to send"
        print(f"{name} to {each['name']} by {each['route']}: {_up(each)}, {waiting}")


def _up(part: Status) -> str:
    return "up" if part["connected"] else "DOWN"


def _time(iso: str | None) -> str:
    return "-" if iso is None else f"{iso[:19]}Z"


def _held(store: Status) -> str:
    used_mb, budget_mb = store["bytes"] / 1e6, store["budget_bytes"] / 1e6
    return f"{store['seconds_held'] / 3600:,.1f} h, {used_mb:,.1f} of {budget_mb:,.0f} MB"
