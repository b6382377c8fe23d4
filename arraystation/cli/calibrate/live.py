"""`arraystation calibrate run`: calibrating through a concentrator, there or from the NDC."""

from typing import Annotated, Any

import typer

from arraystation.cli import control
from arraystation.cli.calibrate import fitting
from arraystation.cli.common import remote
from arraystation.cli.common.configs import EitherConfig
from arraystation.cli.common.confirm import Yes, user_name
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json
from concentrator.settings import ConcentratorSettings
from drivers.commands import Action, Command
from fieldkit.calibration import Calibration, Drive
from fieldkit.calibration.inputs import listed_nominal
from fieldkit.calibration.live import CalibrationRun
from station.errors import InputError
from station.metadata.inventory import read_sensors

_Outcome = tuple[dict[str, Any], dict[str, Calibration]]
"""How the digitizer's command ended, and each channel's result."""


def run(
    config: EitherConfig,
    digitizer: control.Digitizer,
    signal: Annotated[str, typer.Argument(metavar="sine|step|random", help="The kind of signal.")],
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
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    yes: Yes = False,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate a sensor at the station or from the NDC, wait for it, and fit each component."""
    if signal.lower() not in [each for each in Action if each.is_calibration]:
        raise InputError(f"{signal!r} is not a calibration signal; give sine, step or random")
    target = remote.local_or_remote(config, station, key, expires)
    order = control.make_order(Action(signal.lower()), component, hz, minutes, amplitude)
    fitter = fitting.Fitting(
        inventory, period_s, damping, gain, flat_to, input_per_count, output_per_count
    )
    if isinstance(target, remote.RemoteControl):
        job, results = _from_ndc(target, digitizer, order, fitter, yes, as_json)
    else:
        job, results = _at_station(target, digitizer, order, fitter, yes)
    if as_json:
        channels = [{"id": name} | each.as_json() for name, each in results.items()]
        print_json({"state": job["state"], "outcome": job["outcome"], "channels": channels})
    elif not results:
        print(f"{digitizer}: {job['outcome']}")
    else:
        for name, result in results.items():
            print(f"{name}: ", end="")
            fitting.print_verdict(result)
    if not results or any(each.is_faulty for each in results.values()):
        raise typer.Exit(FAULT_FOUND)


def _at_station(
    settings: ConcentratorSettings,
    digitizer: str,
    order: Command,
    fitter: fitting.Fitting,
    yes: bool,
) -> _Outcome:
    calibration = CalibrationRun(settings, digitizer, order)
    if fitter.inventory is not None:
        # What is wrong with the file must show before the wait, not after it.
        for latest in calibration.latest_samples():
            listed_nominal(fitter.inventory, latest)
    job = control.carry_out(settings, digitizer, order, yes)
    results: dict[str, Calibration] = {}
    if job["state"] == "done":
        calibration.wait(lambda left_min: note(f"about {left_min} min to go"))
        for channel, inputs, outputs in calibration.recordings():
            results[str(channel)] = result = fitter.fit(inputs, outputs, Drive.ACCELERATION)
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

    # What is wrong with the options must show before the wait, not after it.
    fitter.nominal([])
    if fitter.inventory is not None:
        read_sensors(fitter.inventory)
    done = control.order_over_link(link, digitizer, order, yes, as_json, is_measured=True)
    recording = ArchivedCalibration(link.settings, link.station, done)
    recording.wait(link.expires_min)
    results: dict[str, Calibration] = {}
    for channel, inputs, outputs in recording.recordings():
        results[str(channel)] = result = fitter.fit(inputs, outputs, Drive.ACCELERATION)
        link.add_note(f"calibration of {channel}: {result.verdict}. {result.explanation}")
    return done.summary(), results
