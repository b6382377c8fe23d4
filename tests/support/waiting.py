"""Waits for a condition, each with a deadline that only a fault should reach."""

import asyncio
import socket
import threading
import time
from contextlib import contextmanager, suppress

from station import InputError

PATIENCE_S = 120


def until(is_reached, every_s=0.02):
    """Asks again and again. A service that does not answer yet has not reached it."""
    deadline_s = time.monotonic() + PATIENCE_S
    while True:
        with suppress(InputError):
            if result := is_reached():
                return result
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(every_s)


async def until_async(is_reached):
    async with asyncio.timeout(PATIENCE_S):
        while not (result := is_reached()):
            await asyncio.sleep(0.002)
    return result


@contextmanager
def background_loop():
    """Gives a function that runs a coroutine on an event loop in another thread."""

    async def cancel_the_rest():
        rest = asyncio.all_tasks() - {asyncio.current_task()}
        for task in rest:
            task.cancel()
        await asyncio.gather(*rest, return_exceptions=True)

    def run(work):
        return asyncio.run_coroutine_threadsafe(work, loop).result(2 * PATIENCE_S)

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield run
    finally:
        run(cancel_the_rest())
        loop.call_soon_threadsafe(loop.stop)
        thread.join(PATIENCE_S)
        loop.close()


def is_listening(address):
    with socket.socket() as line:
        return line.connect_ex((address.host, address.port)) == 0
