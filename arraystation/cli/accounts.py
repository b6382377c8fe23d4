"""`arraystation accounts`: who may review an NDC's events, or read its pages."""

import getpass
import sys
from typing import Annotated

import typer

from arraystation.cli.common.configs import NdcConfig, become_owner, load_ndc
from arraystation.cli.common.output import JsonFlag, note, print_json, print_table
from ndc.accounts import Accounts
from ndc.settings import NdcSettings
from station.errors import InputError

command = typer.Typer()

AccountName = Annotated[str, typer.Argument(help="The name to log in with, which reviews carry.")]


@command.command()
def add(
    config: NdcConfig,
    name: AccountName,
    read_only: Annotated[
        bool, typer.Option("--read-only", help="Let it read where that needs a login, but no more.")
    ] = False,
) -> None:
    """Add an account. Its password is asked for, or read from a pipe. The NDC may be running."""
    settings = load_ndc(config)
    with _open(settings) as accounts:
        accounts.add(name.lower(), _new_password(), may_change=not read_only)
    print(f"Added {name.lower()}.")
    if settings.services.web is None:
        note(f"{config} has no web in [services], so there is no page to log in to yet.")


@command.command()
def password(config: NdcConfig, name: AccountName) -> None:
    """Set a new password. That ends the account's logins, and lifts the limit on guesses."""
    with _open(load_ndc(config)) as accounts:
        accounts.set_password(name.lower(), _new_password())
    print(f"Changed the password of {name.lower()}.")


@command.command()
def remove(config: NdcConfig, name: AccountName) -> None:
    """Remove an account, and end its logins. Its reviews stay."""
    with _open(load_ndc(config)) as accounts:
        accounts.remove(name.lower())
    print(f"Removed {name.lower()}.")


@command.command("list")
def list_accounts(config: NdcConfig, as_json: JsonFlag = False) -> None:
    """List the accounts."""
    found = []
    if (settings := load_ndc(config)).review.accounts.exists():
        with _open(settings) as accounts:
            found = accounts.accounts()
    if as_json:
        print_json({"accounts": [each._asdict() for each in found]})
    elif found:
        print_table(["name", "may"], ([name, "review" if may else "read"] for name, may in found))
    else:
        print("No accounts.")


def _open(settings: NdcSettings) -> Accounts:
    become_owner(settings.store)
    return Accounts(settings.review.accounts)


def _new_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    try:
        if (first := getpass.getpass("Password: ")) != getpass.getpass("The same again: "):
            raise InputError("the two passwords differ; nothing was changed")
    except EOFError:
        raise InputError("no password was given; nothing was changed") from None
    return first
