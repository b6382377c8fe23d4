"""Choosing among the routes to one destination: the first that works, and back when it can."""

from collections.abc import Sequence

from ndc_link.peer import SETUP_TIMEOUT_NS, Peer
from ndc_link.settings import DestinationSettings
from station.cd11.control import ConnectionBody
from station.cd11.frame import Frame, FrameType
from station.keys.ring import Signer
from station.keys.tls import TlsFolder
from station.runtime.conversation import FINISHED, Backoff, Caller, Endpoint, Every, Socket
from station.times import SECOND_NS

_PROBE_EVERY_NS = 30 * SECOND_NS
# A route that flaps is worse than a slow one that stays.
_ANSWERS_BEFORE_RETURN = 2


class Routes:
    """A destination's addresses in order of preference, and which of them is in use."""

    def __init__(self, addresses: Sequence[Socket]) -> None:
        self.addresses = addresses
        self.index = 0
        self.better: int | None = None
        """A more preferred route than the one in use, once it has been found to work."""
        self._backoff = Backoff(longest_ns=30 * SECOND_NS)

    @property
    def current(self) -> Socket:
        """The address that is in use, or is to be tried next."""
        return self.addresses[self.index]

    def is_due(self, now_ns: int) -> bool:
        """Tell whether the pause after a round of failures is over."""
        return self._backoff.is_due(now_ns)

    def worked(self) -> None:
        """Note that the current route works, which resets the back-off."""
        self._backoff.succeeded()

    def move_on(self, now_ns: int) -> None:
        """Switch to a preferred route that is known to work, or else to the next in order.

        Only a whole round of failures is followed by a pause.
        """
        if self.better is not None:
            self.index, self.better = self.better, None
            return
        self.index = (self.index + 1) % len(self.addresses)
        if self.index == 0:
            self._backoff.failed(now_ns)


class ConnectionRequest(Peer):
    """Asks a consumer whether it knows a station, and closes in good order once it answers."""

    def __init__(
        self,
        station: str,
        settings: DestinationSettings,
        signer: Signer | None,
        tls: TlsFolder | None,
    ) -> None:
        super().__init__(station, signer, SETUP_TIMEOUT_NS)
        self._settings, self._tls_folder = settings, tls

    def opened(self, now_ns: int) -> None:
        """Send a connection request."""
        super().opened(now_ns)
        self.call_in_tls(self._tls_folder, self._settings.tls_peer)
        request = ConnectionBody(self.name, self._settings.station_type)
        self.send(FrameType.CONNECTION_REQUEST, request)

    def handle(self, frame: Frame, now_ns: int) -> None:
        """Close the connection once the request is answered."""
        if frame.type == FrameType.CONNECTION_RESPONSE:
            self.close(FINISHED)


class RouteProbe(ConnectionRequest, Caller):
    """While a fall-back route carries the data, asks a preferred one whether it is back."""

    def __init__(
        self,
        index: int,
        routes: Routes,
        station: str,
        settings: DestinationSettings,
        signer: Signer | None,
        tls: TlsFolder | None,
    ) -> None:
        super().__init__(station, settings, signer, tls)
        self._index = index
        self._routes = routes
        self._timer = Every(_PROBE_EVERY_NS)
        self._answers = 0

    def dial(self, now_ns: int) -> Endpoint | None:
        """Return the preferred route's address every 30 s, while a later route is in use."""
        if self._routes.index <= self._index:
            self._timer.restart(now_ns)
            self._answers = 0
        return self._routes.addresses[self._index] if self._timer.is_due(now_ns) else None

    def closed(self, reason: str, now_ns: int) -> None:
        """Count the answers in a row, and propose the route once there are enough."""
        self._answers = self._answers + 1 if reason == FINISHED else 0
        if self._answers >= _ANSWERS_BEFORE_RETURN and self._index < self._routes.index:
            self._routes.better = self._index
