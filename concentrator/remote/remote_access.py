"""All that a station offers over its links, put together."""

from collections.abc import Callable, Sequence

from concentrator.acquisition import Acquisition
from concentrator.buffer import Buffer
from concentrator.remote.diagnosing import Diagnostician
from concentrator.remote.handlers import OrderHandlers
from concentrator.remote.ledger import CommandLedger
from concentrator.remote.operators import Operator
from concentrator.remote.orders import OrderOrigin, OrderResult, OrderRunner
from concentrator.remote.responder import Responder
from concentrator.settings import ConcentratorSettings
from concentrator.status import ConcentratorStatus
from ndc_link.destinations import Destinations
from station.errors import InputError
from station.runtime.problems import Problems


class RemoteAccess:
    """The station's orders and diagnosis, with a responder on each link."""

    def __init__(
        self,
        settings: ConcentratorSettings,
        acquisition: Acquisition,
        buffer: Buffer,
        destinations: Destinations,
        problems: Problems,
        now_ns: int,
    ) -> None:
        self._acquisition, self._store, self._destinations = acquisition, buffer.store, destinations
        self._problems, commands, name = problems, acquisition.commands, settings.station
        ledger = CommandLedger(buffer.store.layout.disk, settings.store)
        self.orders = OrderRunner(name, ledger, commands, self._clocks_ns, problems)
        self.diagnostician = Diagnostician(
            acquisition, buffer, commands.log, commands.wall_clock, now_ns
        )
        self.diagnostician.parts += [problems, buffer.store.problems]
        for sender in destinations.senders:
            self.diagnostician.parts.append(sender.problems)
            sender.responder = Responder(
                name, sender.settings.name, self.orders, self.diagnostician, commands.wall_clock
            )
        operators, faults = [], []
        for each in settings.operators:
            try:
                operators.append(Operator.read(each))
            except InputError as error:  # No reason to keep the data from flowing.
                faults.append(str(error))
        self.reconfigure(settings, operators)
        if faults:
            problems.advise("operator", "operators", f"{faults[0]}; that operator is not obeyed")

    def reconfigure(self, settings: ConcentratorSettings, operators: Sequence[Operator]) -> None:
        """Take up new settings, with their operators."""
        handlers = OrderHandlers(settings, self._acquisition, self._store, self._destinations)
        self.orders.handlers |= handlers.by_name()
        self.orders.operators = operators
        self._problems.withdraw("operators")

    def report_with(self, status: Callable[[], ConcentratorStatus]) -> None:
        """Name what answers an order for the status."""

        def report(origin: OrderOrigin) -> OrderResult:
            return OrderResult("the status was sent", status().as_json())

        self.orders.handlers["status"] = report

    def _clocks_ns(self, now_ns: int) -> list[int]:
        """Return the present time by the host and by the digitizers, since either may be wrong."""
        data_ns = self._acquisition.health.data_time_ns(now_ns)
        return [self._acquisition.commands.wall_clock(), *filter(None, [data_ns])]
