"""What the orders do that need only the concentrator's core."""

import math
from typing import Annotated

from pydantic import Field

from concentrator.acquisition import Acquisition
from concentrator.calibration_channels import calibration_channels
from concentrator.remote.orders import OrderHandler, OrderOrigin, OrderResult
from concentrator.settings import ConcentratorSettings
from drivers.commands import Command
from framestore import FrameStore
from ndc_link.destinations import Destinations
from station.channels import matching_channels
from station.errors import InputError
from station.ranges import RangeSet
from station.times import SECOND_NS, iso

_LOG_BYTES = 100_000


class OrderHandlers:
    """The orders to digitizers and channels, and those for the log and for a resend."""

    def __init__(
        self,
        settings: ConcentratorSettings,
        acquisition: Acquisition,
        store: FrameStore,
        destinations: Destinations,
    ) -> None:
        self._settings = settings
        self._acquisition, self._store, self._destinations = acquisition, store, destinations

    def by_name(self) -> dict[str, OrderHandler]:
        """Return each handler under the name of its order."""
        actions: dict[str, OrderHandler] = dict.fromkeys(
            ["centre", "lock", "unlock", "reboot", "calibrate"], self._control
        )
        return actions | {"invert": self._invert, "log": self._log, "resend": self._resend}

    def _control(
        self,
        origin: OrderOrigin,
        order: Command,
        digitizer: str | None = None,
        site: str | None = None,
        is_measured: bool = False,
        is_trial: bool = False,
    ) -> OrderResult:
        """Give a digitizer a command. If it `is_measured`, the result tells what to fit.

        A trial only makes the checks.
        """
        if order.action.permission != origin.permission:
            raise InputError(f"nothing was done: {order.action} is not a {origin.permission} order")
        digitizer, result = digitizer or self._digitizer_at(site), {}
        if is_measured:
            coil, outputs = calibration_channels(self._settings, digitizer, order)
            taken_ns = [self._acquisition.channels[each].taken_until_ns for each in outputs]
            if (from_ns := max(filter(None, taken_ns), default=None)) is None:
                raise InputError(f"nothing was done: {digitizer} has sent no samples yet")
            result = {"coil": str(coil), "outputs": list(map(str, outputs)), "from": iso(from_ns)}
        if is_trial:
            if not any(d.name == digitizer and d.is_connected for d in self._acquisition.drivers):
                raise InputError(f"the line to {digitizer} is down")
            return OrderResult(f"{digitizer} can do it", result)
        if is_measured and self._acquisition.commands.is_calibrating(digitizer):
            raise InputError(
                f"nothing was done: it would spoil the last calibration of {digitizer}"
            )
        return OrderResult(
            "", result, self._acquisition.commands.give(digitizer, order, origin.user)
        )

    def _digitizer_at(self, site: str | None) -> str:
        drivers = [each for each in self._acquisition.drivers if site in each.health]
        able = [each for each in drivers if each.no_commands_because is None] or drivers
        if len(able) != 1:
            raise InputError(f"nothing was done: {len(able)} digitizers record the site {site}")
        return able[0].name

    def _invert(
        self, origin: OrderOrigin, channels: list[str], from_ns: int | None, is_inverted: bool
    ) -> OrderResult:
        names = list(map(str, matching_channels(channels, self._settings.recorded)))
        result = self._acquisition.invert(names, from_ns, is_inverted, origin.user)
        state = "inverted" if is_inverted else "no longer inverted"
        return OrderResult(f"{', '.join(names)}: {state} from {result['from']}", result)

    def _log(
        self, origin: OrderOrigin, note: Annotated[str, Field(max_length=2000)] | None = None
    ) -> OrderResult:
        commands = self._acquisition.commands
        if note is not None:
            commands.log.record(commands.wall_clock(), origin.user, "note", note)
        entries, is_whole = commands.log.latest(_LOG_BYTES)
        return OrderResult(f"{len(entries)} entries", {"entries": entries, "is_whole": is_whole})

    def _resend(self, origin: OrderOrigin, start_ns: int, end_ns: int) -> OrderResult:
        """Have the frames of a span sent again, to the destination that asks and to no other."""
        sender = next(
            s for s in self._destinations.senders if s.settings.name == origin.destination
        )
        ids, times_ns = self._store.between(start_ns, end_ns)
        ids &= sender.backlog.offered()
        if not ids:
            raise InputError("the station holds no frames of that time")
        sender.backlog.forget(ids)
        self._destinations.save()
        missing_s = (RangeSet([(start_ns, end_ns)]) - times_ns).size / SECOND_NS
        outcome = f"{ids.size:,} frames will be sent again"
        if missing_s:
            outcome += f"; the station has none for {math.ceil(missing_s):,} s of that time"
        return OrderResult(outcome, {"frames": ids.size, "missing_s": missing_s})
