"""`arraystation calibrate run`: calibrating on our own line, at a station or from the NDC."""

import math
from typing import Annotated, Any

import typer

from arraystation.cli import control
from arraystation.cli.calibrate import fitting
from arraystation.cli.common import digitizers, remote
from arraystation.cli.common.commanding import CommandedUnit, commanding
from arraystation.cli.common.confirm import Yes, user_name
from arraystation.cli.common.output import FAULT_FOUND, INTERRUPTED, JsonFlag, note, print_json
from concentrator.settings import ConcentratorSettings
from drivers.commands import Action, Command, CommandJob
from fieldkit.calibration import Calibration
from fieldkit.calibration.inputs import listed_nominal
from fieldkit.calibration.live import CalibrationRun
from fieldkit.calibration.on_feed import FeedCalibration
from station.channels import ChannelId

_Outcome = tuple[dict[str, Any], dict[str, Calibration]]
"""How the digitizer's command ended, and each channel's result."""


def run(
    where: digitizers.Where,
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="[DIGITIZER] sine|step|random",
            help="The digitizer's name, if there are several, and the kind of signal.",
        ),
    ],
    component: control.Component = "ALL",
    hz: control.Hz = 1,
    minutes: control.Minutes = 2,
    amplitude: control.Amplitude = 100,
    inventory: fitting.Inventory = None,
    period_s: fitting.Period = None,
    damping: fitting.Damping = None,
    gain: fitting.Gain = None,
    flat_to: fitting.Flat = None,
    input_per_count: fitting.InputScale = None,
    output_per_count: fitting.OutputScale = None,
    scream_console: digitizers.ScreamConsole = None,
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    yes: Yes = False,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate a sensor, wait for the signal to end, and fit each component.

    With no nominal response it measures what it can, and passes no verdict.
    """
    signals = [each for each in Action if each.is_calibration]
    name, signal = digitizers.name_and_word(words, "a calibration signal", signals)
    config = digitizers.service_file(where, station, scream_console)
    target = remote.local_or_remote(config, station, key, expires) if config else None
    order = control.make_order(Action(signal), component, hz, minutes, amplitude)
    fitter = fitting.Fitting(
        inventory, period_s, damping, gain, flat_to, input_per_count, output_per_count
    )
    fitter.check()  # What is wrong with the options must show before the wait, not after it.
    if isinstance(target, remote.RemoteControl):
        digitizer = control.require_name(name)
        job, results = _from_ndc(target, digitizer, order, fitter, yes, as_json)
    else:
        with commanding(where, target, name, scream_console) as unit:
            digitizer = unit.name
            if target is None:
                done, fits = _on_our_line(unit, order, fitter, yes)
            else:
                done, fits = _at_station(target, unit, order, fitter, yes)
        for channel, result in fits.items():
            unit.logbook.calibration(channel, result)
        job = {"state": done.state, "outcome": done.outcome}
        results = {str(channel): result for channel, result in fits.items()}
    if as_json:
        channels = [{"id": name} | each.as_json() for name, each in results.items()]
        print_json({"state": job["state"], "outcome": job["outcome"], "channels": channels})
    elif not results:
        print(f"{digitizer}: {job['outcome']}")
    else:
        for channel_id, result in results.items():
            print(f"{channel_id}: ", end="")
            fitting.print_verdict(result)
    if not results or any(each.is_faulty or each.signal == "none" for each in results.values()):
        raise typer.Exit(FAULT_FOUND)


def _on_our_line(
    unit: CommandedUnit, order: Command, fitter: fitting.Fitting, yes: bool
) -> tuple[CommandJob, dict[ChannelId, Calibration]]:
    calibration, told_minutes = FeedCalibration(unit.state, order), 0
    if fitter.inventory is not None:
        latest = {each.channel: each for each in unit.feed.take_blocks()}
        for channel in latest.keys() & set(calibration.outputs):
            listed_nominal(fitter.inventory, latest[channel])

    def take() -> None:
        calibration.take(unit.feed.take_blocks())

    def is_recorded() -> bool:
        nonlocal told_minutes
        take()
        left_min = math.ceil(calibration.seconds_left / 60)
        if left_min not in (0, told_minutes):
            note(f"about {(told_minutes := left_min)} min to go")
        return not left_min

    if (job := unit.give(order, yes, take)).state != "done":
        return job, {}
    try:
        digitizers.wait_until(is_recorded, math.inf)
    except KeyboardInterrupt:
        note("Nothing is fitted. The signal goes on to its end.")
        raise typer.Exit(INTERRUPTED) from None
    return job, calibration.results(fitter.fit_coil)


def _at_station(
    settings: ConcentratorSettings,
    unit: CommandedUnit,
    order: Command,
    fitter: fitting.Fitting,
    yes: bool,
) -> tuple[CommandJob, dict[ChannelId, Calibration]]:
    calibration = CalibrationRun(settings, unit.name, order)
    if fitter.inventory is not None:
        for latest in calibration.latest_samples():
            listed_nominal(fitter.inventory, latest)
    job, results = unit.give(order, yes), {}
    if job.state == "done":
        calibration.wait(lambda left_min: note(f"about {left_min} min to go"))
        for channel, inputs, outputs in calibration.recordings():
            results[channel] = result = fitter.fit_coil(inputs, outputs)
            calibration.log(user_name(), f"{channel}: {result.verdict}. {result.explanation}")
    return job, results


def _from_ndc(
    link: remote.RemoteControl,
    digitizer: str,
    order: Command,
    fitter: fitting.Fitting,
    yes: bool,
    as_json: bool,
) -> _Outcome:
    from arraystation.cli.calibrate.archived import ArchivedCalibration  # It needs an NDC's parts.

    done = control.order_over_link(link, digitizer, order, yes, as_json, is_measured=True)
    recording = ArchivedCalibration(link.settings, link.station, done)
    recording.wait(link.expires_min)
    results: dict[str, Calibration] = {}
    for channel, inputs, outputs in recording.recordings():
        results[str(channel)] = result = fitter.fit_coil(inputs, outputs)
        link.add_note(f"calibration of {channel}: {result.verdict}. {result.explanation}")
    return done.summary(), results
