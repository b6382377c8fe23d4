"""A service's control socket: one line of JSON in, one line out. Only its owner can reach it."""

import asyncio
import inspect
import json
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

from station.errors import InputError, reason
from station.runtime.problems import Problems, Status
from station.runtime.retry import report_failure

_NAME = "control"
_TIMEOUT_S = 20
_USAGE = 'send {"command": NAME} and its keys, with one of '

_Reply = Status | dict[str, Any]
Commands = Mapping[str, Callable[..., _Reply | Awaitable[_Reply]]]
"""The handlers by command name. Each is called with the other keys of the request.

One that takes long is a coroutine, so that the service goes on meanwhile.
"""


class NotRunningError(InputError):
    """No service listens on the folder."""


class UnknownCommandError(InputError):
    """The service has no such command, as when it is of an earlier release."""


@asynccontextmanager
async def serving(folder: Path, commands: Commands, problems: Problems) -> AsyncIterator[None]:
    """Answer commands on a folder's control socket, for as long as the context lasts.

    If the socket cannot be made, that is reported and the service goes on without it.
    """

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, ValueError):  # The caller has gone, or sent an endless line.
            line = await asyncio.wait_for(reader.readline(), _TIMEOUT_S)
            writer.write((await _reply(line, commands, problems)).encode() + b"\n")
            await asyncio.wait_for(writer.drain(), _TIMEOUT_S)
        writer.close()

    server, listener = None, socket.socket(socket.AF_UNIX)
    try:
        with _short_path(folder) as path:
            Path(path).unlink(missing_ok=True)
            listener.bind(path)
            Path(path).chmod(0o600)
        server = await asyncio.start_unix_server(answer, sock=listener)
    except OSError as error:
        listener.close()
        message = f"no control socket in {folder}: {reason(error)}; going on without"
        problems.report("control", message)
    try:
        yield
    finally:
        if server is not None:
            server.close()
            with suppress(OSError):
                (folder / _NAME).unlink()


async def _reply(line: bytes, commands: Commands, problems: Problems) -> str:
    try:
        request = json.loads(line)
        handler = commands[name := request.pop("command")]
        inspect.signature(handler).bind(**request)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return json.dumps({"error": _USAGE + ", ".join(sorted(commands))})
    try:
        reply = handler(**request)
        reply = await reply if inspect.isawaitable(reply) else reply
        return json.dumps(reply, default=Status.as_json)
    except InputError as error:
        return json.dumps({"error": str(error)})
    except Exception as error:
        cause = report_failure(problems, error, f"the command {name} failed", None)
        return json.dumps({"error": f"the service failed at {name}: {cause}; see its log"})


def ask(
    folder: Path, command: str, within_s: float | None = None, /, **arguments: object
) -> dict[str, Any]:
    """Send a command to the service on a folder and return its reply. Failure is an InputError."""
    try:
        with _short_path(folder) as path, socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(within_s or _TIMEOUT_S)
            connection.connect(path)
            connection.sendall(json.dumps({"command": command, **arguments}).encode() + b"\n")
            with connection.makefile("rb") as replies:
                reply = dict(json.loads(replies.readline()))
    except (FileNotFoundError, ConnectionRefusedError):
        raise NotRunningError(f"no service is running on {folder}; start it first") from None
    except (ConnectionError, ValueError):
        raise InputError(f"the service on {folder} stopped before it answered") from None
    except OSError as error:
        raise InputError(f"the service on {folder} does not answer: {reason(error)}") from None
    if "error" in reply:
        raise (UnknownCommandError if reply["error"].startswith(_USAGE) else InputError)(
            reply["error"]
        )
    return reply


def is_running(folder: Path) -> bool:
    """Tell whether a service accepts connections on a folder's control socket."""
    try:
        with _short_path(folder) as path, socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_TIMEOUT_S)
            connection.connect(path)
    except (FileNotFoundError, NotADirectoryError, ConnectionError):
        return False
    return True


@contextmanager
def _short_path(folder: Path) -> Iterator[str]:
    """Give a path to the control socket that is short enough to bind or connect to.

    A socket's path may have only about 100 bytes. Linux lets us name the folder by a handle.
    """
    if len(os.fsencode(folder / _NAME)) < 100:
        yield str(folder / _NAME)
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_NAME}"
    finally:
        os.close(descriptor)
