"""Operators who sign orders for a station in virtual time."""

import base64
import secrets

from ndc.remote.command_queue import read_command
from ndc_link.remote.command_files import CommandFiles
from ndc_link.remote.messages import PERMISSIONS, Order, SignedOrder
from station.keys.operators import generate_operator, operator_signer
from station.times import SECOND_NS


class TestOperator:
    def __init__(self, folder, name="duty", commands=PERMISSIONS):
        key, certificate = generate_operator(name, folder)
        self.key, self.signer = key, operator_signer(key)
        self.table = {"certificate": str(certificate), "commands": list(commands)}

    def sign(self, world, name, /, *, lasts_s=3600, station="XARR", after_s=0, **arguments):
        from_ns = world.scheduler.now_ns // SECOND_NS * SECOND_NS + after_s * SECOND_NS
        order = Order(
            name=name,
            arguments=arguments,
            words=name,
            expires_ns=from_ns + lasts_s * SECOND_NS,
            nonce=secrets.token_hex(8),
        )
        return SignedOrder.sign(order, "NDC", station, from_ns, self.signer)

    def give(self, world, name, /, **more):
        frame = base64.b64encode(self.sign(world, name, **more).frame.raw).decode()
        return world.intake.remote.queue.give(frame, "someone", "", world.scheduler.now_ns)


def command_at_ndc(world, identity):
    store = world.ndc.settings.store_of(world.ndc.settings.stations[0])
    return read_command(CommandFiles(world.ndc.disk, store), identity)
