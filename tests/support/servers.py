"""A real web server and a real mail server on loopback, which keep what they are given."""

import json
import queue
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, HTTPServer

from aiosmtpd.controller import Controller

from sim.bench import free_address
from tests.support.waiting import PATIENCE_S


@contextmanager
def web_server(port=0, answer=lambda document: 200):
    class Handler(BaseHTTPRequestHandler):
        timeout = PATIENCE_S

        def do_POST(self):
            document = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if (status := answer(document)) == 200:
                server.taken.put(document | {"headers": dict(self.headers)})
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", port), Handler) as server:
        server.taken, server.url = queue.Queue(), f"http://127.0.0.1:{server.server_port}/hook"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def mail_server(**options):
    class Handler:
        async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
            letter = message_from_bytes(envelope.content, policy=policy.default)
            server.taken.put((envelope.rcpt_tos, letter))
            return "250 OK"

    address = free_address()
    server = Controller(
        Handler(),
        address.host,
        address.port,
        server_hostname="test",
        ready_timeout=PATIENCE_S,
        **options,
    )
    server.taken = queue.Queue()
    server.table = {"server": str(address), "sender": "ndc@example.org", "to": "duty@example.org"}
    server.start()
    try:
        yield server
    finally:
        server.stop()
