"""`arraystation calibrate accept` and `result`: answering an IMS calibration request."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from arraystation.cli.calibrate import fitting
from arraystation.cli.common import remote
from arraystation.cli.common.configs import NdcConfig, load_ndc
from arraystation.cli.common.confirm import Yes, confirm
from arraystation.cli.common.output import FAULT_FOUND, note
from concentrator.commands import describe
from drivers.commands import Command
from fieldkit.calibration import Calibration, Drive, Nominal
from fieldkit.calibration.model import oscillator
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.runtime.disk import Disk
from station.text import read_bytes
from station.times import DAY_NS, MINUTE_NS, SECOND_NS, iso

if TYPE_CHECKING:
    from ndc.remote.command_queue import QueuedCommand
    from ndc.serving.autodrm.calibration import CalibrationRequest
    from ndc.settings import StationSettings
    from ndc.sources import Sources

_LATEST_START_NS = 366 * DAY_NS
# A fit needs the sensor's answer after the signal, and a digitizer is slow to begin.
_BETWEEN_CALIBRATIONS_NS = 2 * MINUTE_NS

Message = Annotated[Path, typer.Argument(help="The request, bare or inside a mail.")]


def accept(
    config: NdcConfig,
    message: Message,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    yes: Yes = False,
) -> None:
    """Accept an IMS2.0 CALIBRATE_START, and print the confirmation to send.

    The station is first asked whether it could do it. The NDC then gives it the command at the time
    that is asked for, or at once if that is past.
    """
    from ndc.serving.autodrm.calibration import confirmation

    sources, request = _read(config, message)
    start_ns = max(request.start_ns, _now_ns())
    if start_ns > time.time_ns() + _LATEST_START_NS:
        raise InputError(f"{message}: its START_TIME is more than a year ahead")
    station, sensors = _sensors(sources, request, message, start_ns)
    link = remote.local_or_remote(config, station.name, key, expires)
    assert isinstance(link, remote.RemoteControl)
    asked, given = request.commands(sensors), _standing(sources, station)
    earlier = _by_site(given, request)
    if orders := {site: order for site, order in asked.items() if site not in earlier}:
        _check_for_clashes(message, orders, start_ns, given)
        is_past = start_ns > request.start_ns
        when = "at once, since its own time is past" if is_past else f"at {iso(start_ns)[:19]}Z"
        for site, order in orders.items():
            note(f"{station.name} {site}: {describe(order)}, {when}")
        if not yes:
            confirm("It drowns ground motion at these sites meanwhile.")
        if _is_possible(link, orders, request):
            _give(link, orders, request)
    else:
        note(f"{message}: has been accepted already, so this only repeats the confirmation")
    ordered = _by_site(_standing(sources, station), request)
    if starts_ns := {site: ordered[site].signed.from_ns for site in asked if site in ordered}:
        print(confirmation(sources.settings.name, request, sensors, starts_ns))
    if undone := [site for site in asked if site not in ordered]:
        note(f"{', '.join(undone)}: not confirmed. Accept the request again to try anew.")
        raise typer.Exit(FAULT_FOUND)


def _check_for_clashes(
    message: Path, orders: dict[str, Command], start_ns: int, given: list["QueuedCommand"]
) -> None:
    """Refuse orders whose recording would run into that of another request's at the same site."""
    for other in given:
        arguments, other_ns = other.signed.order.arguments, other.signed.from_ns
        if (order := orders.get(arguments["site"])) is None:
            continue
        first = order if start_ns < other_ns else Command.model_validate(arguments["order"])
        if abs(start_ns - other_ns) < first.longest_s * SECOND_NS + _BETWEEN_CALIBRATIONS_NS:
            raise InputError(
                f"{message}: nothing was ordered, since it would overlap, or come within "
                f"{_BETWEEN_CALIBRATIONS_NS // MINUTE_NS} min of, {other.signed.order.words}"
            )


def _arguments(site: str, order: Command) -> dict[str, Any]:
    return {"order": order.model_dump(), "site": site, "is_measured": True}


def _is_possible(
    link: remote.RemoteControl, orders: dict[str, Command], request: "CalibrationRequest"
) -> bool:
    """Ask the station whether it could do every site's order, and say why if not."""
    identities = []
    for site, order in orders.items():
        words = f"{site}: see whether it can be calibrated for {request.message_id}"
        trial = _arguments(site, order) | {"is_trial": True}
        identities.append(link.hand_over("calibrate", words, trial, _now_ns()))
    return _wait_for(link, identities)


def _give(
    link: remote.RemoteControl, orders: dict[str, Command], request: "CalibrationRequest"
) -> None:
    """Give each site's order, and wait for the outcomes unless they are for later."""
    start_ns, identities = max(request.start_ns, _now_ns()), []
    for site, order in orders.items():
        words = f"{site}: {describe(order)} at {iso(start_ns)[:19]}, for {request.message_id}"
        arguments = _arguments(site, order)
        identities.append(
            link.hand_over("calibrate", words, arguments, start_ns, request.reference)
        )
    if start_ns <= _now_ns():
        _wait_for(link, identities)


def _wait_for(link: remote.RemoteControl, identities: list[str]) -> bool:
    """Tell whether all of some commands get done, and describe those that do not."""
    are_done = True
    for identity in identities:
        if (command := link.wait(identity)).state != "done":
            note(remote.describe_command(command))
            are_done = False
        if command.is_open:  # Ctrl-C ends the whole wait.
            break
    return are_done


def _now_ns() -> int:
    return time.time_ns() // SECOND_NS * SECOND_NS


def result(
    config: NdcConfig,
    message: Message,
    input_per_count: fitting.InputScale = None,
    gain: Annotated[
        float | None,
        typer.Option(
            help="The output for one count of the input, from a sensor that is as listed."
        ),
    ] = None,
    period_s: fitting.Period = None,
    damping: fitting.Damping = None,
    flat_to: fitting.Flat = None,
) -> None:
    """Fit the calibration that an accepted request asked for, and print the result to send.

    A channel that could not be measured is left out and named. It then exits with 1, as it does
    for one that is out of tolerance.
    """
    from arraystation.cli.calibrate.archived import ArchivedCalibration
    from ndc.serving.autodrm.calibration import CalibratedChannel, result_message

    if (input_per_count is None) == (gain is None):
        raise InputError("CALIB needs the coil's scale; give either --input-per-count or --gain")
    if gain and period_s and flat_to is None:
        raise InputError("with --gain and --period-s the inventory is not read; give --flat-to too")
    sources, request = _read(config, message)
    station, sensors = _sensors(sources, request, message, max(request.start_ns, time.time_ns()))
    if not (commands := _by_site(_for_requests(sources, station), request)):
        raise InputError(f"{message}: has not been accepted; 'calibrate accept' does that")
    # With a gain, a period and a damping, the inventory's poles are not needed.
    inventory = None if gain and period_s else station.inventory
    fitter = fitting.Fitting(inventory, period_s, damping, gain, flat_to, input_per_count, None)
    results, wanted = [], {each.channel for each in sensors}
    for command in commands.values():
        if command.state != "done":
            note(remote.describe_command(command))
            continue
        recording = ArchivedCalibration(sources.settings, station, command)
        if missing_ns := recording.missing_ns():
            note(
                f"{command.signed.order.words}: {missing_ns / SECOND_NS:.0f} s are not archived yet"
            )
            continue
        if recording.start_ns - command.signed.from_ns > MINUTE_NS:
            note(f"{command.signed.order.words}: began late, at {iso(recording.start_ns)[:19]}Z")
        listed = {s.channel: s for s in _sensors(sources, request, message, recording.start_ns)[1]}
        for channel, inputs, outputs in recording.recordings():
            if channel in listed:
                fitted = fitter.fit(inputs, outputs, Drive.ACCELERATION)
                note(f"{channel}: {fitted.verdict}. {fitted.explanation}")
                if calib := _nm_per_count(listed[channel], fitted, fitter.nominal(outputs)):
                    results.append(CalibratedChannel(listed[channel], not fitted.is_faulty, calib))
    if results:
        print(result_message(sources.settings.name, request, results))
    if left_out := sorted(wanted - {each.sensor.channel for each in results}):
        print(f"No result for {', '.join(map(str, left_out))}.", file=sys.stderr)
    if left_out or not all(each.is_in_spec for each in results):
        raise typer.Exit(FAULT_FOUND)


def _nm_per_count(sensor: Sensor, fitted: Calibration, nominal: Nominal) -> float | None:
    """Return the listed gain at 1 Hz as the calibration corrects it, or None if it cannot tell."""
    is_judged = fitted.verdict in ("within tolerance", "out of tolerance")
    if not (is_judged and fitted.gain and nominal.gain and sensor.nm_per_count):
        return None
    ratio, at_1_hz = fitted.gain.value / nominal.gain, np.ones(1)
    if fitted.period_s and fitted.damping and nominal.period_s and nominal.damping:
        found = oscillator(at_1_hz, fitted.period_s.value, fitted.damping.value)
        ratio *= abs(found[0] / oscillator(at_1_hz, nominal.period_s, nominal.damping)[0])
    return sensor.nm_per_count / ratio


def _read(config: Path, message: Path) -> tuple["Sources", "CalibrationRequest"]:
    # Only here, since the other calibration commands run on a laptop without an NDC's parts.
    from ndc.errors import Refusal
    from ndc.serving.autodrm import RequestMail
    from ndc.serving.autodrm.calibration import CalibrationRequest
    from ndc.sources import Sources

    sources = Sources(load_ndc(config))
    try:
        return sources, CalibrationRequest.parse(RequestMail.read(read_bytes(message)).text)
    except Refusal as refusal:
        raise InputError(f"{message}: {refusal}") from None


def _sensors(
    sources: "Sources", request: "CalibrationRequest", message: Path, time_ns: int
) -> tuple["StationSettings", list[Sensor]]:
    from ndc.errors import Refusal

    try:
        return request.sensors(sources, time_ns)
    except Refusal as refusal:
        raise InputError(f"{message}: {refusal}") from None


def _for_requests(sources: "Sources", station: "StationSettings") -> list["QueuedCommand"]:
    """Return the station's commands that were given for any IMS request, oldest first."""
    from ndc.remote.command_queue import read_commands

    given = read_commands(Disk(), sources.settings.store_of(station))
    return [each for each in given if each.reference]


def _standing(sources: "Sources", station: "StationSettings") -> list["QueuedCommand"]:
    return [c for c in _for_requests(sources, station) if c.is_open or c.state == "done"]


def _by_site(
    given: list["QueuedCommand"], request: "CalibrationRequest"
) -> dict[str, "QueuedCommand"]:
    """Return each site's latest command for one request."""
    own = (each for each in given if each.reference == request.reference)
    return {each.signed.order.arguments["site"]: each for each in own}
