"""Real lines: TCP, UDP and serial ports, each reduced to bytes in and bytes out."""

import asyncio
import os
import socket
import sys
import threading
from collections.abc import Callable
from ipaddress import ip_address
from typing import Any, Protocol, cast

import serial

from station.errors import reason
from station.runtime.conversation import Endpoint, SerialPort, Socket
from station.runtime.logs import logger
from station.runtime.settings import parse_address

CONNECT_TIMEOUT_S = 15.0

_MAX_UNSENT_BYTES = 16_000_000
_IDLE_BELOW_BYTES = 2048
_LINGER_S = 2.0
_SERIAL_READ_S = 0.25
_SERIAL_RETRY_S = 0.05
# Tries are counted, not seconds, since a host that stalls says nothing about the port.
_SERIAL_MAX_RETRIES = 400
_SERIAL_WINDOWS_WRITE_S = 5.0
_SIOCOUTQNSD = 0x894B
_UDP_BUFFER_BYTES = 1_000_000


class Line(Protocol):
    """An open line, as its user sees it."""

    def write(self, data: bytes) -> None:
        """Send bytes, without waiting for them to leave."""

    def is_idle(self) -> bool:
        """Tell whether what was written has left this machine, or nearly."""

    def close(self) -> None:
        """Close the line."""


class LineObserver(Protocol):
    """Whoever is told what happens on a line."""

    def line_opened(self, line: Line) -> None:
        """Take a line that has just been opened."""

    def line_received(self, data: bytes) -> None:
        """Take some bytes of a stream, or one datagram."""

    def line_lost(self, reason: str) -> None:
        """Take note that the line has ended, or could not be opened."""


async def open_line(endpoint: Endpoint, observer: LineObserver) -> None:
    """Open a serial, TCP or UDP line, and tell `observer` of the outcome, whichever it is."""
    loop = asyncio.get_running_loop()
    try:
        if isinstance(endpoint, SerialPort) and endpoint.device.startswith("socket://"):
            endpoint = parse_address(endpoint.device.removeprefix("socket://").partition("?")[0])
        if isinstance(endpoint, SerialPort):
            _SerialLine(await asyncio.to_thread(_open_port, endpoint), observer)
            return
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            address = endpoint.host, endpoint.port
            if endpoint.transport == "udp":
                await loop.create_datagram_endpoint(lambda: _UdpLine(observer), remote_addr=address)
            else:
                await loop.create_connection(lambda: TcpLine(lambda *_: observer), *address)
    except TimeoutError:
        observer.line_lost("no answer")
    except Exception as error:
        observer.line_lost(describe(error))


def describe(error: Exception) -> str:
    """Return the bare cause of a line's error, which asyncio and pyserial bury in a sentence.

    An error of a kind that no line should raise is logged with its traceback.
    """
    if type(error).__module__ == "termios":
        return str(error.args[-1])  # An OSError in all but its class.
    if not isinstance(error, OSError | ValueError):
        logger.error("internal error on a line", exc_info=error)
    if not isinstance(error, OSError):
        return str(error) or type(error).__name__
    if isinstance(error, serial.SerialException) and "lock" in str(error):
        return "in use by another program"
    return os.strerror(error.errno) if error.errno and error.errno > 0 else reason(error)


class TcpLine(asyncio.Protocol):
    """A TCP connection, incoming or outgoing, as a `Line`."""

    def __init__(self, find_observer: Callable[[Socket, Socket], LineObserver | None]) -> None:
        self._find_observer = find_observer
        self._observer: LineObserver | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Find the connection's observer, and abort the connection if there is none."""
        self._transport = cast(asyncio.Transport, transport)
        peer, local = transport.get_extra_info("peername"), transport.get_extra_info("sockname")
        self._observer = peer and self._find_observer(Socket(*peer[:2]), Socket(*local[:2]))
        if self._observer is None:
            self._transport.abort()
        else:
            self._observer.line_opened(self)

    def data_received(self, data: bytes) -> None:
        """Pass received bytes to the observer."""
        if self._observer is not None:
            self._observer.line_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        """Tell the observer that the connection has ended, and why."""
        if self._observer is not None:
            self._observer.line_lost(describe(exc) if exc else "closed by the other end")

    def write(self, data: bytes) -> None:
        """Queue bytes for sending, or abort the connection if over 16 MB are still unsent."""
        if self._transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.write(data)

    def is_idle(self) -> bool:
        """Tell whether nothing is queued here and, on Linux, little is unsent in the kernel."""
        if self._transport.is_closing() or self._transport.get_write_buffer_size():
            return False
        if sys.platform != "linux":
            return True
        import fcntl

        unsent = fcntl.ioctl(self._transport.get_extra_info("socket"), _SIOCOUTQNSD, bytes(4))
        return int.from_bytes(unsent, sys.byteorder) < _IDLE_BELOW_BYTES

    def close(self) -> None:
        """Close the connection, allowing two seconds for what is still queued."""
        self._transport.close()
        if self._transport.get_write_buffer_size():
            # A dead peer would never take the rest.
            asyncio.get_running_loop().call_later(_LINGER_S, self._transport.abort)


def prepare_udp(udp: socket.socket, listening: bool = False) -> None:
    """Make room for bursts, and join the group if it listens at a multicast address."""
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)
    host = ip_address(udp.getsockname()[0])
    if listening and host.is_multicast and host.version == 4:
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, host.packed + bytes(4))


class _UdpLine(asyncio.DatagramProtocol):
    def __init__(self, observer: LineObserver) -> None:
        self._observer = observer

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)
        prepare_udp(transport.get_extra_info("socket"))
        self._observer.line_opened(self)

    def datagram_received(self, data: bytes, addr: object) -> None:
        self._observer.line_received(data)

    def error_received(self, exc: Exception) -> None:
        self._observer.line_lost(describe(exc))

    def write(self, data: bytes) -> None:
        self._transport.sendto(data)

    def is_idle(self) -> bool:
        return True

    def close(self) -> None:
        self._transport.close()


def _open_port(port: SerialPort) -> serial.Serial:
    # pyserial's RFC 2217 client refuses a write time-out; its socket has its own.
    local: dict[str, Any] = {"write_timeout": _SERIAL_WINDOWS_WRITE_S, "exclusive": True}
    options = {} if "://" in port.device else local
    return serial.serial_for_url(port.device, baudrate=port.baud, timeout=_SERIAL_READ_S, **options)


def _write_some(port: serial.SerialBase, data: bytes) -> int:
    """Write without blocking where that is possible, and return how many bytes the port took.

    On POSIX, pyserial's own `write` holds up every other line while a port is full, and calls a
    write that succeeded a time-out if the host was slow.
    """
    if sys.platform == "win32" or not isinstance(port, serial.Serial):
        port.write(data)
        return len(data)
    try:
        return os.write(port.fileno(), data)
    except BlockingIOError:
        return 0


class _SerialLine:
    """A serial port as a `Line`.

    A thread reads it, since pyserial blocks and on some systems has nothing to select on.
    """

    def __init__(self, port: serial.Serial, observer: LineObserver) -> None:
        self._port = port
        self._observer = observer
        self._loop = asyncio.get_running_loop()
        self._unsent = bytearray()
        self._closing = False
        self._closing_lock = threading.Lock()
        self._reader = threading.Thread(target=self._read_until_closed, daemon=True)
        observer.line_opened(self)
        self._reader.start()

    def _read_until_closed(self) -> None:
        try:
            while not self._closing:
                if data := self._port.read(1):
                    data += self._port.read(self._port.in_waiting)
                    self._tell(self._observer.line_received, data)
        except Exception:
            # pyserial raises errors of several kinds when a USB adapter goes.
            self._tell(self._observer.line_lost, "the device was unplugged or failed")
        finally:
            with self._closing_lock:
                self._closing = True
            self._port.close()

    def _tell(self, callback: Callable[..., None], argument: object) -> None:
        try:
            self._loop.call_soon_threadsafe(callback, argument)
        except RuntimeError:
            self._closing = True  # The loop has ended.

    def write(self, data: bytes) -> None:
        is_retrying = bool(self._unsent)
        self._unsent += data
        if self._unsent and not is_retrying:
            self._send(0)

    def _send(self, retry_count: int) -> None:
        try:
            with self._closing_lock:
                if self._closing:
                    return
                sent_bytes = _write_some(self._port, bytes(self._unsent))
        except Exception as error:
            self._loop.call_soon(self._observer.line_lost, describe(error))
            return
        del self._unsent[:sent_bytes]
        if not sent_bytes and retry_count == _SERIAL_MAX_RETRIES:
            self._observer.line_lost("the port takes no more bytes")
        elif self._unsent:
            self._loop.call_later(_SERIAL_RETRY_S, self._send, 0 if sent_bytes else retry_count + 1)

    def is_idle(self) -> bool:
        if self._unsent:
            return False
        try:
            return getattr(self._port, "out_waiting", 0) < _IDLE_BELOW_BYTES
        except (OSError, TypeError):
            return False  # The reader is just closing the port.

    def close(self) -> None:
        """Stop the reading thread, and for a local port wait briefly until it has ended.

        A local port is locked until its reader ends, and may be wanted again at once.
        """
        with self._closing_lock:
            was_closing, self._closing = self._closing, True
            if was_closing or not hasattr(self._port, "cancel_read"):
                return
            self._port.cancel_read()
        if self._reader.is_alive():
            self._reader.join(_SERIAL_READ_S)
