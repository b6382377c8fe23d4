import asyncio

import pytest

from sim.emulator import LinkEmulator
from sim.links import LAN
from station.runtime.conversation import Socket
from tests.support.waiting import PATIENCE_S


async def through_the_link(use):
    async def echo(reader, writer):
        while data := await reader.read(4096):
            writer.write(data)
        writer.close()

    async with await asyncio.start_server(echo, "127.0.0.1", 0) as server:
        link = LinkEmulator(LAN, Socket(*server.sockets[0].getsockname()))
        address = await link.listen(Socket("127.0.0.1", 0))

        async def call(data=b"hello"):
            reader, writer = await asyncio.open_connection(address.host, address.port)
            writer.write(data)
            assert await reader.readexactly(len(data)) == data
            return reader, writer

        try:
            await asyncio.wait_for(use(link, call), PATIENCE_S)
        finally:
            link.close()


def test_a_cut_closes_connections_and_refuses_new_ones_until_restored():
    async def use(link, call):
        reader, _ = await call(bytes(range(256)) * 1000)
        link.cut()
        assert await reader.read() == b""
        with pytest.raises((asyncio.IncompleteReadError, ConnectionError)):
            await call()
        link.restore()
        await call()

    asyncio.run(through_the_link(use))


def test_a_half_open_connection_stays_open_and_silent():
    async def use(link, call):
        reader, writer = await call()
        link.cut(half_open=True)
        link.restore()
        writer.write(b"anyone?")
        answer = asyncio.create_task(reader.read(1))
        await call()
        assert not answer.done()
        answer.cancel()

    asyncio.run(through_the_link(use))
