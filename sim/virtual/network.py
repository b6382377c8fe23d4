"""Hosts, and the cables and links between them. It stands in for the real I/O loop."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sim.links import LinkShape, Wire, garbled
from sim.virtual.clock import Scheduler
from station.runtime.connections import Connection, ConnectionSet
from station.runtime.conversation import Answer, Endpoint, SerialPort, Socket
from station.runtime.transports import CONNECT_TIMEOUT_S
from station.times import MILLISECOND_NS, SECOND_NS, seconds_to_ns

_GATHER_NS = 10 * MILLISECOND_NS
_CALLER = Socket("192.0.2.200", 50000)
_REFUSED = "Connection refused"

Mangle = Callable[[bytes], list[tuple[int, bytes]]]
"""Gives the pieces that arrive in place of one write, each after its extra delay in ns."""


class Network:
    """The ports that hosts listen on, each with the circuit that leads to it."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        self.ports: dict[Endpoint, tuple[Circuit, Host, Answer]] = {}


class Host(ConnectionSet):
    """One process, from its start until it is killed."""

    def __init__(
        self, network: Network, step: Callable[[int], None], tick_ns: int = SECOND_NS
    ) -> None:
        super().__init__()
        self.is_running = True
        self.ends: list[_End] = []
        self._network = network
        self._scheduler = network.scheduler
        self._step = step
        self.tick_ns = tick_ns
        self._started_ns = self._scheduler.now_ns
        self._tick_due_ns: int | None = None
        self.wake()

    def now_ns(self) -> int:
        """Return the process's monotonic time, which counts from its start."""
        return self._scheduler.now_ns - self._started_ns

    def listen(self, endpoint: Endpoint, circuit: "Circuit", answer: Answer) -> None:
        """Answer connections to an endpoint, which come over a circuit."""
        self._network.ports[endpoint] = circuit, self, answer

    def wake(self) -> None:
        """Run the main loop in a moment, without waiting for the next tick."""
        self._tick_after(_GATHER_NS)

    def _tick_after(self, delay_ns: int) -> None:
        due_ns = self._scheduler.now_ns + delay_ns
        if self._tick_due_ns is None or due_ns < self._tick_due_ns:
            self._tick_due_ns = due_ns
            self._scheduler.at(due_ns, self._tick)

    def _tick(self) -> None:
        if self.is_running and self._tick_due_ns == self._scheduler.now_ns:
            self._tick_due_ns = None
            self.run(self._work)
            self._tick_after(self.tick_ns)

    def _work(self) -> None:
        self._step(self.now_ns())
        self.serve_lines()

    def run(self, action: Callable[[], object]) -> None:
        """Run an action, unless the process is dead. Everything that it does goes through here."""
        if self.is_running:
            action()

    def report_bug(self, error: Exception) -> None:
        """Raise the error, so that a bug fails the simulation and is not just logged."""
        raise error

    def open(self, endpoint: Endpoint, connection: Connection) -> None:
        """Connect to an endpoint, with the delays and failures that a real line would have."""
        port = replace(endpoint, baud=0) if isinstance(endpoint, SerialPort) else endpoint
        if port not in self._network.ports:
            self._scheduler.after(0, partial(self.run, partial(connection.line_lost, _REFUSED)))
            return
        circuit, far_host, answer = self._network.ports[port]
        circuit.dialled_baud = endpoint.baud if isinstance(endpoint, SerialPort) else circuit.baud
        is_tcp = isinstance(endpoint, Socket) and endpoint.transport == "tcp"
        local = _CALLER if isinstance(endpoint, SerialPort) else endpoint

        def connect() -> None:
            if is_tcp and not (circuit.is_up and far_host.is_running):
                refuse = partial(self.run, partial(connection.line_lost, "no answer"))
                self._scheduler.after(seconds_to_ns(CONNECT_TIMEOUT_S) * circuit.is_silent, refuse)
            elif not far_host.is_running:
                connection.line_lost(_REFUSED)
            elif isinstance(endpoint, SerialPort) and not (circuit.is_up or circuit.is_silent):
                connection.line_lost("No such file or directory")
            elif (conversation := answer(circuit.caller, local)) is None:
                connection.line_lost("closed by the other end")
            else:
                far = far_host, far_host.attach(conversation)
                circuit.connect((self, connection), far, is_tcp)

        self._scheduler.after(circuit.round_trip_ns * is_tcp, partial(self.run, connect))

    def stop(self, silently: bool) -> None:
        """End the process and drop its connections.

        The kernel closes a killed process's sockets. After a power cut nobody does, so `silently`
        leaves the peers on TCP untold.
        """
        self.is_running = False
        for end in list(self.ends):
            end.drop(tell_peer=not (silently and end.is_tcp))


class Circuit:
    """A cable or a link, with every connection that runs over it."""

    def __init__(self, scheduler: Scheduler, shape: LinkShape) -> None:
        self.scheduler = scheduler
        self.round_trip_ns = seconds_to_ns(shape.round_trip_s)
        self.wires = Wire(shape), Wire(shape)
        self.is_up = True
        self.is_silent = False
        self.baud = self.dialled_baud = 0
        self.caller = _CALLER
        """The address that calls over it come from."""
        self.mangle: Mangle | None = None
        """What spoils serial lines and datagrams. TCP repairs such faults by itself."""
        self.ends: list[_End] = []

    def connect(
        self, near: tuple[Host, Connection], far: tuple[Host, Connection], is_tcp: bool
    ) -> None:
        """Join two hosts' connections, and tell both that the line is open."""
        ends = _End(self, self.wires[0], *near, is_tcp), _End(self, self.wires[1], *far, is_tcp)
        ends[0].peer, ends[1].peer = ends[1], ends[0]
        for end in ends:
            end.host.run(partial(end.connection.line_opened, end))

    def cut(self, silently: bool) -> None:
        """Take the circuit down, and reset its connections unless it is cut `silently`.

        In that case TCP connections are left half open for good, and other lines only lose data.
        """
        self.is_up, self.is_silent = False, silently
        for wire in self.wires:
            wire.drop_queue()
        for end in list(self.ends):
            if end.is_tcp or not silently:
                end.is_severed = True
            if not silently:
                end.host.run(partial(end.connection.line_lost, "Connection reset by peer"))

    def restore(self) -> None:
        """Bring the circuit back up."""
        self.is_up, self.is_silent = True, False

    def stall(self, duration_ns: int) -> None:
        """Hold up both directions for a while, as lost packets do to TCP."""
        for wire in self.wires:
            wire.stall(self.scheduler.now_ns + duration_ns)


class _End:
    """One end of a connection over a circuit, which stands in for a socket or a serial port."""

    peer: "_End"

    def __init__(
        self, circuit: Circuit, wire: Wire, host: Host, connection: Connection, is_tcp: bool
    ) -> None:
        self.host, self.connection, self.is_tcp = host, connection, is_tcp
        self.is_severed = False
        self._circuit, self._wire, self._scheduler = circuit, wire, circuit.scheduler
        circuit.ends.append(self)
        host.ends.append(self)

    def write(self, data: bytes) -> None:
        if self.is_severed or not self._circuit.is_up:
            return
        mangle = None if self.is_tcp else self._circuit.mangle
        arrival_ns = self._wire.send(len(data), self._scheduler.now_ns)
        if len(set(rates := [self._circuit.baud, self._circuit.dialled_baud])) > 1:
            data = garbled(data, *rates[:: -1 if self._wire is self._circuit.wires[0] else 1])
        for delay_ns, piece in mangle(data) if mangle else [(0, data)]:
            self._deliver(arrival_ns + delay_ns, partial(self.peer.connection.line_received, piece))

    def _deliver(self, time_ns: int, event: Callable[[], None]) -> None:
        def arrive() -> None:
            if self._circuit.is_up and not self.peer.is_severed:
                self.peer.host.run(event)

        self._scheduler.at(time_ns, arrive)

    def is_idle(self) -> bool:
        return not self._wire.is_full(self._scheduler.now_ns)

    def close(self) -> None:
        self.drop(tell_peer=True)

    def drop(self, tell_peer: bool) -> None:
        if self not in self.host.ends:
            return
        self.host.ends.remove(self)
        self._circuit.ends.remove(self)
        lost = partial(self.peer.connection.line_lost, "closed by the other end")
        if tell_peer and not self.is_tcp:
            # Only bookkeeping: without it a digitizer would keep one conversation for each opening.
            self._scheduler.after(0, partial(self.peer.host.run, lost))
        elif tell_peer and not self.is_severed:
            self._deliver(self._wire.send(0, self._scheduler.now_ns), lost)
