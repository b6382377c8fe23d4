"""`arraystation keys`: keys and certificates, from their making to their revocation."""

import time
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arraystation.cli.common import remote
from arraystation.cli.common.configs import EitherConfig, load_either
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.key_files import write_key_files
from arraystation.cli.common.options import time_option
from arraystation.cli.common.output import JsonFlag, note, on_one_line, print_json, print_table
from concentrator.key_changes import KeyChanges, key_name, taken_until_ns
from concentrator.settings import ConcentratorSettings
from concentrator.status import ask_concentrator
from station.errors import InputError
from station.keys import certificates, files, listing
from station.keys.authority import Authority
from station.keys.operators import generate_operator
from station.keys.ring import ALWAYS_NS, KeyName
from station.keys.tls import TlsFolder
from station.keys.trust_folder import TrustFolder
from station.runtime import control
from station.times import DAY_NS, iso, to_datetime

if TYPE_CHECKING:
    from ndc.settings import NdcSettings

command = typer.Typer(rich_markup_mode=None)

Which = Annotated[
    list[str] | None,
    typer.Argument(metavar="[KEY]...", help="Holders or key names. By default all that wait."),
]
Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
]


@command.command("list")
def list_keys(
    config: EitherConfig,
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    as_json: JsonFlag = False,
) -> None:
    """Show a station's keys, or an NDC's certificates."""
    settings = remote.itself_or_station(config, station, key, expires)
    if isinstance(settings, remote.RemoteControl):
        rows = settings.give("keys", "list the keys", as_json, step="list").result["keys"]
    elif isinstance(settings, ConcentratorSettings):
        rows = _changes(settings).rows()
    else:
        folder = TrustFolder(settings.trust)
        rows = listing.of_trust(folder, time.time_ns())
        for problem in folder.problems:
            note(problem)
    if as_json:
        print_json({"keys": rows})
    else:
        print_table(*listing.table(rows))


@command.command()
def generate(
    config: EitherConfig,
    holders: Annotated[
        list[str] | None,
        typer.Argument(metavar="[HOLDER]...", help="Sites, or the station. By default all."),
    ] = None,
    output: Output = Path(),
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    no_wait: remote.NoWait = False,
) -> None:
    """Make new keys, in the token if there is one. They sign nothing until `rotate`."""
    target, names = remote.local_or_remote(config, station, key, expires, no_wait), holders or []
    if isinstance(target, remote.RemoteControl):
        words = f"generate keys for {', '.join(names) or 'all holders'}"
        made = target.give("keys", words, False, step="generate", names=names).result["files"]
    else:
        made = _changes(target).generate(names)
    write_key_files(made, output)
    note("Install these self-signed certificates at each NDC, or use 'keys request' for an")
    note("authority's. Then 'keys rotate' puts the keys to use.")


@command.command()
def request(
    config: EitherConfig,
    which: Which = None,
    output: Output = Path(),
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    no_wait: remote.NoWait = False,
) -> None:
    """Write certificate requests for an authority. Name a key in use to renew its certificate."""
    target, names = remote.local_or_remote(config, station, key, expires, no_wait), which or []
    if isinstance(target, remote.RemoteControl):
        words = f"write requests for {', '.join(names) or 'the waiting keys'}"
        made = target.give("keys", words, False, step="request", names=names).result["files"]
    else:
        made = _changes(target).request(names)
    write_key_files(made, output)


@command.command()
def operator(
    name: Annotated[str, typer.Argument(help="Who it is for. Stations log commands under it.")],
    output: Output = Path(),
) -> None:
    """Make the key with which a person signs commands to stations, and its certificate."""
    key_path, certificate_path = generate_operator(name, output)
    print(key_path, certificate_path, sep="\n")
    note("Keep the first to yourself. List the second at each station, under [[operator]].")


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
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
) -> None:
    """Put certificates in an NDC's trust folder, or beside a station's keys."""
    settings = remote.itself_or_station(config, station, key, expires)
    if isinstance(settings, remote.RemoteControl):
        chains = {
            str(path): "".join(each.public_bytes(files.PEM).decode() for each in chain)
            for path, chain in zip(paths, map(files.read_certificates, paths), strict=True)
        }
        words = f"install {len(chains)} certificate{'s' * (len(chains) > 1)}"
        done = settings.give("keys", words, False, step="install", chains=chains)
        print(*map(on_one_line, done.outcome.split("; ")), sep="\n")
        return
    if isinstance(settings, ConcentratorSettings):
        for path in paths:
            print(_changes(settings).install(str(path), files.read_certificates(path)))
        return
    if name and len(paths) > 1:
        raise InputError("--as names one certificate; give one file")
    files.make_folder(settings.trust, 0o755)
    folder = TrustFolder(settings.trust)
    # An authority's file has no key's name, and must be in before what it issued.
    for path in sorted(
        paths, key=lambda p: (files.is_revocation_list(p), KeyName.of_file(p) is not None)
    ):
        for line in folder.install(path, key_name(name) if name else None, pin):
            print(line)


@command.command()
def rotate(
    config: EitherConfig,
    which: Which = None,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="When they begin, in data time; by default the next minute."
        ),
    ] = None,
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    no_wait: remote.NoWait = False,
) -> None:
    """Let waiting keys sign from a time on. A running concentrator goes on without a break.

    From the NDC it is refused unless the NDC has a certificate for each of those keys.
    """
    target = remote.local_or_remote(config, station, key, expires, no_wait)
    names, from_ns = which or [], time_option("--at", at)
    if isinstance(target, remote.RemoteControl):
        words = f"rotate to {', '.join(names) or 'the waiting keys'}" + f" at {at}" * bool(at)
        trusted_ns = _trusted_ns(target.settings, target.station.name)
        order = {"step": "rotate", "names": names, "from_ns": from_ns, "trusted_ns": trusted_ns}
        print(on_one_line(target.give("keys", words, False, **order).outcome))
    else:
        _announce(target, _changes(target).rotate(names, from_ns))


@command.command()
def discard(
    config: EitherConfig,
    names: Annotated[list[str], typer.Argument(metavar="KEY...", help="Their names, as listed.")],
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    no_wait: remote.NoWait = False,
) -> None:
    """Set aside keys that have not begun to sign, and so cancel their rotation."""
    target = remote.local_or_remote(config, station, key, expires, no_wait)
    if isinstance(target, remote.RemoteControl):
        done = target.give(
            "keys", f"discard {', '.join(names)}", False, step="discard", names=names
        )
        print(on_one_line(done.outcome))
    else:
        _announce(target, _changes(target).discard(names))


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
    name, from_ns = key_name(key), time_option("--from", start)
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


def _changes(settings: ConcentratorSettings) -> KeyChanges:
    is_running = control.is_running(settings.store)
    taken_ns = taken_until_ns(ask_concentrator(settings.store)) if is_running else None
    return KeyChanges(settings, taken_ns, time.time_ns())


def _trusted_ns(settings: "NdcSettings", station: str) -> dict[str, list[tuple[int, int]]]:
    """Return the spans of time for which an NDC can verify each of a station's keys."""
    spans_ns: dict[str, list[tuple[int, int]]] = {}
    for each in TrustFolder(settings.trust).certificates():
        if each.name.station == station and each.revoked_from_ns is None:
            spans_ns.setdefault(str(each.name), []).append(
                (each.valid_from_ns, each.valid_until_ns)
            )
    return spans_ns
