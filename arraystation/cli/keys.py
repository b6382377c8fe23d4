"""`arraystation keys`: keys and certificates, from their making to their revocation."""

import statistics
import time
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common import key_listing
from arraystation.cli.common.configs import (
    ConcentratorConfig,
    EitherConfig,
    load_concentrator,
    load_either,
)
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.options import time_option
from arraystation.cli.common.output import JsonFlag, note, print_json, print_table
from concentrator.settings import ConcentratorSettings
from concentrator.signing import key_folder
from concentrator.status import ask_concentrator
from station.errors import InputError
from station.keys import certificates, files
from station.keys.authority import Authority
from station.keys.key_folder import HeldKey, KeyFolder
from station.keys.ring import ALWAYS_NS, KeyName
from station.keys.tls import TlsFolder
from station.keys.trust_folder import TrustFolder
from station.runtime import control
from station.times import DAY_NS, MINUTE_NS, iso, parse_time_ns, to_datetime

command = typer.Typer(rich_markup_mode=None)

Which = Annotated[
    list[str] | None,
    typer.Argument(metavar="[KEY]...", help="Holders or key names. By default all that wait."),
]
Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
]


@command.command("list")
def list_keys(config: EitherConfig, as_json: JsonFlag = False) -> None:
    """Show a station's keys, or an NDC's certificates."""
    settings = load_either(config)
    if isinstance(settings, ConcentratorSettings):
        rows = key_listing.of_station(
            key_folder(settings), _data_time_ns(settings) or time.time_ns()
        )
    else:
        folder = TrustFolder(settings.trust)
        rows = key_listing.of_trust(folder, time.time_ns())
        for problem in folder.problems:
            note(problem)
    if as_json:
        print_json({"keys": rows})
    else:
        print_table(*key_listing.table(rows))


@command.command()
def generate(
    config: ConcentratorConfig,
    holders: Annotated[
        list[str] | None,
        typer.Argument(metavar="[HOLDER]...", help="Sites, or the station. By default all."),
    ] = None,
    output: Output = Path(),
) -> None:
    """Make new keys, in the token if there is one. They sign nothing until `rotate`."""
    settings = load_concentrator(config)
    by_case = {holder.upper(): holder for holder in settings.holders}
    if unknown := [each for each in holders or () if each.upper() not in by_case]:
        raise InputError(f"{unknown[0]} signs nothing here; use {', '.join(settings.holders)}")
    folder = key_folder(settings)
    for holder in dict.fromkeys(by_case[each.upper()] for each in holders or settings.holders):
        name = folder.generate(holder)
        files.write_public(output / f"{name}.pem", folder.certificate_path(name).read_bytes())
        print(output / f"{name}.pem")
    note("Install these self-signed certificates at each NDC, or use 'keys request' for an")
    note("authority's. Then 'keys rotate' puts the keys to use.")


@command.command()
def request(config: ConcentratorConfig, which: Which = None, output: Output = Path()) -> None:
    """Write certificate requests for an authority. Name a key in use to renew its certificate."""
    folder = key_folder(load_concentrator(config))
    for key in _chosen(folder, which, only_waiting=False):
        signed = certificates.request_for(key.name, folder.private_key(key))
        files.write_public(path := output / f"{key.name}.csr", signed.public_bytes(files.PEM))
        print(path)


@command.command()
def authority(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A new folder, kept off the network.")
    ],
    name: Annotated[str, typer.Option(help="The name in its certificates.")] = "Array CA",
) -> None:
    """Make a small certificate authority."""
    made = Authority(folder)
    print(f"{made.certificate_path}: {certificates.fingerprint_of(made.create(name))}")


@command.command()
def sign(
    folder: Annotated[Path, typer.Argument(metavar="AUTHORITY", help="The authority's folder.")],
    requests: Annotated[list[Path], typer.Argument(metavar="CSR...", help="The requests' files.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Its start; by default a day ago.")
    ] = None,
    days: Annotated[
        int, typer.Option(min=1, max=36_500, help="For how many days it is valid.")
    ] = 1826,
    output: Output = Path(),
) -> None:
    """Issue a certificate for each request."""
    start_ns = time_option("--from", start)
    first = to_datetime(time.time_ns() - DAY_NS if start_ns is None else start_ns)
    if first.year < 1950:
        raise InputError("--from: a certificate cannot begin before 1950")
    for each in requests:
        name, issued = Authority(folder).issue(each, (first, first + timedelta(days)))
        files.write_public(path := output / f"{name}.pem", issued.public_bytes(files.PEM))
        print(path)


@command.command()
def install(
    config: EitherConfig,
    paths: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Certificates, or revocation lists.")
    ],
    name: Annotated[
        str | None,
        typer.Option(
            "--as", metavar="STATION.HOLDER.ID", help="The key, if a certificate names none."
        ),
    ] = None,
    pin: Annotated[
        bool, typer.Option("--pin", help="Trust it although no installed authority issued it.")
    ] = False,
) -> None:
    """Put certificates in an NDC's trust folder, or beside a station's keys."""
    settings = load_either(config)
    if isinstance(settings, ConcentratorSettings):
        for path in paths:
            print(_install_at_station(key_folder(settings), path))
        return
    if name and len(paths) > 1:
        raise InputError("--as names one certificate; give one file")
    files.make_folder(settings.trust, 0o755)
    folder = TrustFolder(settings.trust)
    # An authority's file has no key's name, and must be in before what it issued.
    for path in sorted(
        paths, key=lambda p: (files.is_revocation_list(p), KeyName.of_file(p) is not None)
    ):
        for line in folder.install(path, _key_name(name) if name else None, pin):
            print(line)


@command.command()
def rotate(
    config: ConcentratorConfig,
    which: Which = None,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="When they begin, in data time; by default the next minute."
        ),
    ] = None,
) -> None:
    """Let waiting keys sign from a time on. A running concentrator goes on without a break."""
    settings = load_concentrator(config)
    folder, taken_ns = key_folder(settings), _data_time_ns(settings)
    keys = _chosen(folder, which, only_waiting=True)
    if (from_ns := time_option("--at", at)) is None:
        from_ns = ((taken_ns or time.time_ns()) + 5 * MINUTE_NS // 4) // MINUTE_NS * MINUTE_NS
    elif taken_ns is not None and from_ns < taken_ns:
        raise InputError(
            f"data is signed up to {iso(taken_ns)}, and never changes; give a later time"
        )
    folder.rotate(keys, from_ns)
    _announce(settings, f"{', '.join(str(key.name) for key in keys)}: signing from {iso(from_ns)}")


@command.command()
def discard(
    config: ConcentratorConfig,
    names: Annotated[list[str], typer.Argument(metavar="KEY...", help="Their names, as listed.")],
) -> None:
    """Set aside keys that have not begun to sign, and so cancel their rotation."""
    settings = load_concentrator(config)
    folder, now_ns = key_folder(settings), _data_time_ns(settings) or time.time_ns()
    unused = {key.name: key for key in folder.held() if key.from_ns is None or key.from_ns > now_ns}
    if others := [name for name in names if _key_name(name) not in unused]:
        raise InputError(f"{others[0]} is neither waiting nor scheduled; see 'keys list'")
    for name in set(names):
        folder.discard(unused[_key_name(name)])
    _announce(settings, f"{', '.join(names)}: discarded")


@command.command()
def revoke(
    where: Annotated[
        Path, typer.Argument(metavar="CONFIG|AUTHORITY", help="An NDC's file, or an authority.")
    ],
    key: Annotated[str, typer.Argument(metavar="STATION.HOLDER.ID", help="The key's name.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Revoke it for data from then on.")
    ] = None,
    always: Annotated[bool, typer.Option("--all", help="Revoke it for data of any time.")] = False,
) -> None:
    """Stop trusting a key. An earlier revocation stands, and so does what is archived."""
    name, from_ns = _key_name(key), time_option("--from", start)
    if always == (from_ns is not None):
        raise InputError("give --from TIME, when the key may have been lost, or else --all")
    from_ns = ALWAYS_NS if from_ns is None else from_ns
    if where.is_dir():
        (issuer := Authority(where)).revoke(name, from_ns)
        print(f"{issuer.list_path}: lists {name}; install it at each NDC")
        return
    settings = load_either(where)
    if isinstance(settings, ConcentratorSettings):
        raise InputError("a key is revoked at the NDC or the authority; here, rotate to a new one")
    from_ns = TrustFolder(settings.trust).revoke(name, from_ns)
    print(
        f"{name}: revoked for {'all data' if from_ns == ALWAYS_NS else f'data from {iso(from_ns)}'}"
    )


@command.command()
def tls(
    config: EitherConfig,
    peers: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="What this command wrote at the other ends."),
    ] = None,
    output: Output = Path(),
) -> None:
    """Set up TLS for the link: write this end's certificate, or install the other end's."""
    settings = load_either(config)
    if isinstance(settings, ConcentratorSettings):
        name, table, action = settings.station, "[[destination]]", "restart"
    else:
        name, table, action = settings.name, "[[station]] or [[station.forward]]", "reload"
    (folder := TlsFolder(settings.tls)).generate(name)
    for path in peers or ():
        peer, fingerprint = folder.install(path)
        print(f"{peer}: {fingerprint}")
        note(f'To require it, add tls_peer = "{peer}" to its {table}, and {action} the service.')
    if not peers:
        own = folder.own_certificate()
        files.write_public(path := output / f"{name}.tls.pem", own.public_bytes(files.PEM))
        print(f"{path}: {certificates.fingerprint_of(own)}")
        note("Give this file to 'arraystation keys tls' at the other end, and compare the numbers.")


def _announce(settings: ConcentratorSettings, change: str) -> None:
    print(change)
    if control.is_running(settings.store):
        control.ask(settings.store, "keys", user=user_name(), change=change)


def _key_name(text: str) -> KeyName:
    if (name := KeyName.parse(text)) is None:
        raise InputError(f"{text!r} is not a key's name; 'keys list' shows each STATION.HOLDER.ID")
    return name


def _chosen(folder: KeyFolder, words: list[str] | None, only_waiting: bool) -> list[HeldKey]:
    """Find the keys that the user named. A holder stands for its last key."""
    held = folder.held()
    waiting = [key for key in held if key.from_ns is None]
    if not (words or waiting):
        raise InputError("no key is waiting; 'arraystation keys generate' makes some")
    known = {
        word.upper(): key
        for key in (waiting if only_waiting else held)
        for word in (key.name.holder, str(key.name))
    }
    if unknown := [word for word in words or () if word.upper() not in known]:
        raise InputError(f"{unknown[0]} has no {'waiting ' * only_waiting}key; see 'keys list'")
    return list(dict.fromkeys(known[word.upper()] for word in words)) if words else waiting


def _install_at_station(folder: KeyFolder, path: Path) -> str:
    for certificate in files.read_certificates(path):
        if name := folder.owner_of(certificate):
            files.write_public(folder.certificate_path(name), certificate.public_bytes(files.PEM))
            return f"{name}: {certificates.fingerprint_of(certificate)}"
    raise InputError(f"{path}: is for none of the keys in {folder.folder}")


def _data_time_ns(settings: ConcentratorSettings) -> int | None:
    """Ask a running concentrator for the data's time. It is the median, as clocks may be wrong."""
    if not control.is_running(settings.store):
        return None
    digitizers = ask_concentrator(settings.store).digitizers
    newest = (max(c.latest_time or "" for c in each.channels) for each in digitizers)
    times_ns = [parse_time_ns(each) for each in newest if each]
    return statistics.median_low(times_ns) if times_ns else None
