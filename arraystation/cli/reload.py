"""`arraystation reload`: let a running concentrator take up its changed file."""

from arraystation.cli.common.configs import ConcentratorConfig, load_either
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.output import JsonFlag, print_json
from concentrator.settings import ConcentratorSettings
from station.errors import InputError
from station.runtime import control


def command(config: ConcentratorConfig, as_json: JsonFlag = False) -> None:
    """Add, remove or change digitizers, with no gap at the others. Keys are read again too."""
    settings = load_either(config)
    if not isinstance(settings, ConcentratorSettings):
        raise InputError("restart an NDC instead; its stations send what it missed meanwhile")
    changes = control.ask(settings.store, "reload", user=user_name())
    if as_json:
        print_json(changes)
    else:
        lines = [f"{what.capitalize()} {', '.join(n)}." for what, n in changes.items() if n]
        print(*lines or ["Reloaded; the digitizers are the same."], sep="\n")
