"""The entry point. It imports only the command that is run, so that start-up stays quick."""

import importlib
import io
import keyword
import sys
from typing import Annotated

import typer

from station.errors import ArgumentError, InputError, describe_error
from station.runtime.logs import log_to_stderr

COMMANDS = {
    "demo": "Run a simulated station and its NDC, live or on a recording.",
    "init": "Write commented configurations and keys for a station and its NDC.",
    "inventory": "Make StationXML, record changes of sensors in it, show it and check it.",
    "concentrator": "Run the station's service: read digitizers, sign, buffer and send.",
    "ndc": "Run the data centre's service, or rebuild its archive and catalogue.",
    "status": "Show what a running concentrator or NDC is doing.",
    "preflight": "Check a configuration and its host before going live.",
    "reload": "Let a running concentrator or NDC take up its changed file.",
    "keys": "Make, certify, install, list, rotate and revoke keys.",
    "control": "Centre, lock, calibrate or reboot a digitizer, there or from the NDC.",
    "invert": "Invert a reversed channel's sign in the running concentrator.",
    "log": "Read the station's maintenance log, or add a note.",
    "resend": "Have a station send a span of time to its NDC again.",
    "commands": "List an NDC's commands to its stations, or withdraw one.",
    "timeline": "List what has happened to a station, or add a note.",
    "backup": "Back up a concentrator or an NDC, even while it runs.",
    "restore": "Check a backup, or restore it.",
    "probe": "Find a digitizer's baud rate, protocol, streams and health.",
    "scope": "Watch a digitizer live, on a page or in the terminal, and command it.",
    "console": "Type at a DM24's console, with the transcript logged.",
    "check": "Check sensors: by their neighbours, by a tap, side by side, or through months.",
    "calibrate": "Fit a sensor's response to a calibration, or run one.",
    "visit": "Begin a visit to a site, add a note to it, or write its report.",
    "detect": "Find arrivals in recorded waveforms.",
    "recipe": "Print the detector's beams as editable CSV, and plot what they cover.",
    "tune": "Fit a station's beams and thresholds to its noise and to known events.",
    "beampower": "Show an arrival's beam power over slowness, second by second.",
    "correlate": "Find repeats of a known event by waveform correlation.",
    "reprocess": "Run a detector over an SDS archive, in pieces that can be resumed.",
    "locate": "Locate events from picked arrivals, or from a bulletin's.",
    "relocate": "Place events relative to a master, from picks or from waveforms.",
    "wadati": "Fit Vp/Vs and the origin time to an event's P and S picks.",
    "mechanism": "Find the fault planes that fit first motions.",
    "screen": "Score an event by mb:Ms and by its autoregressive terms.",
    "threshold": "Say how large an event could have gone unseen, at a site or on a map.",
    "compare": "Compare two bulletins: matched, missed and extra events.",
    "corrections": "Fit, show and score arrays' slowness tables and stations' terms.",
    "events": "Find, locate and size the events in recorded waveforms.",
    "bulletin": "Write an NDC's events as QuakeML, IMS1.0, Nordic, CSS 3.0 or CSV.",
    "review": "Review the events in plain files, or load a bulletin for review at an NDC.",
    "accounts": "Manage who may review an NDC's events, or read its pages.",
    "report": "Report a month's availability, outages and signatures.",
    "autodrm": "Answer an IMS2.0 request from standard input.",
    "import": "Take data that was carried home into an NDC's archive and bulletin.",
    "export": "Write a time range of an NDC's archive as miniSEED or CSS 3.0.",
    "decode": "Convert GCF, NMXP, NP, RefTek, CD-1.1 or captured files to miniSEED.",
    "verify": "Check the signatures in files of CD-1.1 frames.",
    "frames": "Export or check the frames that a service has stored.",
    "sim": "Simulate a station under faults, a slow link or a digitizer.",
}


def main() -> None:
    """Run the command that the arguments name. Unusable input ends with a message and status 2."""
    log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        application(sys.argv[1] if len(sys.argv) > 1 else "")(prog_name="arraystation")
    except (InputError, OSError) as error:
        if isinstance(error, ArgumentError):
            name, complaint = error.args
            error.args = "--" + {"depth_km": "depth"}.get(name, name).replace("_", "-"), complaint
        print(f"arraystation: {describe_error(error)}", file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        print(
            f"arraystation: this needs the full install; {error.name} is missing", file=sys.stderr
        )
        sys.exit(2)


def application(chosen: str) -> typer.Typer:
    """Build the command line, with only the chosen command loaded."""
    app = typer.Typer(
        help="A seismic array's data, from the borehole to the bulletin.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def _options(
        version: Annotated[
            bool, typer.Option("--version", callback=_print_version, help="Show the version.")
        ] = False,
    ) -> None: ...

    for name, summary in COMMANDS.items():
        if name != chosen:
            app.command(name, short_help=summary)(lambda: None)
            continue
        module = f"{name}_" if keyword.iskeyword(name) else name
        command = importlib.import_module(f"arraystation.cli.{module}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, help=summary, no_args_is_help=True)
        else:
            app.command(name)(command)
    return app


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from importlib.metadata import version

        print(f"arraystation {version('arraystation')}")
        raise typer.Exit
