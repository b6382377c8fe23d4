"""`arraystation reload`: let a running concentrator or NDC take up its changed file."""

from arraystation.cli.common import remote
from arraystation.cli.common.configs import EitherConfig
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.output import JsonFlag, print_json
from concentrator.settings import ConcentratorSettings
from station.runtime import control

# An NDC first reads every station's inventory, and then waits for its workers.
_NDC_WITHIN_S = 500


def command(
    config: EitherConfig,
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    no_wait: remote.NoWait = False,
    as_json: JsonFlag = False,
) -> None:
    """Add, remove or change a concentrator's digitizers or an NDC's stations, with no gap.

    A concentrator reads its keys again too. An NDC also takes up its forwarding, alerts, events,
    services, retention, recipes and templates. With --station, that station reloads its own file.
    """
    settings = remote.itself_or_station(config, station, key, expires, no_wait)
    if isinstance(settings, remote.RemoteControl):
        changes, parts = settings.give("reload", "reload", as_json).result, "digitizers"
    elif isinstance(settings, ConcentratorSettings):
        changes, parts = control.ask(settings.store, "reload", user=user_name()), "digitizers"
    else:
        changes = control.ask(settings.store, "reload", _NDC_WITHIN_S, user=user_name())
        parts = "stations and the settings"
    if as_json:
        print_json(changes)
    else:
        lines = [f"{what.capitalize()} {', '.join(n)}." for what, n in changes.items() if n]
        print(*lines or [f"Reloaded; the {parts} are the same."], sep="\n")
