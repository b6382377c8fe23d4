"""An operator who commands the station all through the soak, and someone who meddles with that."""

import base64
from collections import Counter
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any

from concentrator.remote.orders import OrderOrigin
from ndc_link.remote.messages import Order, SignedOrder, short_id
from sim.soak.faults import Fault, FaultKinds, Faults
from sim.virtual.world import STATION
from station.errors import InputError
from station.keys.operators import generate_operator, operator_signer
from station.keys.ring import Signer
from station.times import SECOND_NS

_ALLOWED = "log", "centre", "resend"


def operator_table(folder: Path) -> dict[str, Any]:
    """Make the operator's key in a folder, and return the table that installs it at the station."""
    return {"certificate": generate_operator("duty", folder)[1], "commands": _ALLOWED}


class SoakOperator:
    """Gives commands, has others forged and replayed, and checks which the station carries out."""

    def __init__(self, faults: Faults, folder: Path, seed: int) -> None:
        self._world, self._random = faults.world, Random(f"commands {seed}")
        self._key = operator_signer(folder / "duty.operator.key")
        self._given: dict[str, SignedOrder] = {}
        self._forbidden: set[str] = set()
        self._runs: Counter[tuple[str, int]] = Counter()
        self._faults = faults
        self._world.station.on_order = self._note_run
        kinds: FaultKinds = {
            "command": self._give,
            "command_of_a_digitizer": lambda: self._give("centre"),
            "command_forged": self._forge,
            "command_replayed": self._replay,
            "command_replayed_after_a_restart": self._replay_after_a_restart,
        }
        faults.stream([kinds], 100, random=self._random)

    def _note_run(self, origin: OrderOrigin) -> None:
        # A station whose disk is put back cannot know what it did since. That is a known limit.
        self._runs[origin.user.rpartition("#")[2], self._faults.station_disks_lost] += 1

    def _sign(
        self, name: str, key: Signer, station: str = STATION, lasts_s: int = 600
    ) -> SignedOrder:
        from_ns = self._world.scheduler.now_ns // SECOND_NS * SECOND_NS
        known: dict[str, dict[str, Any]] = {
            "log": {"note": "a note"},
            "resend": {"start_ns": from_ns - 100 * SECOND_NS, "end_ns": from_ns},
        }
        arguments = known.get(name, {"order": {"action": name}, "digitizer": "A0"})
        order = Order(
            name=name,
            arguments=arguments,
            words=name,
            expires_ns=from_ns + lasts_s * SECOND_NS,
            nonce=self._random.randbytes(8).hex(),
        )
        return SignedOrder.sign(order, "NDC", station, from_ns, key)

    def _give(self, name: str | None = None, lasts_s: int | None = None) -> Fault:
        ndc, random = self._world.ndc, self._random
        name = name or random.choice(["log", "log", "resend"])
        signed = self._sign(name, self._key, lasts_s=lasts_s or random.choice([30, 600]))
        if ndc.host is not None and ndc.is_running:
            ndc.host.run(lambda: self._hand_over(signed))
        yield 0

    def _hand_over(self, signed: SignedOrder) -> None:
        ndc, frame = self._world.ndc, base64.b64encode(signed.frame.raw).decode()
        with suppress(InputError):  # The NDC's disk is failing, and the operator is told so.
            ndc.core.intakes[STATION].remote.queue.give(frame, "duty", "", ndc.wall_clock())
            self._given[signed.id] = signed

    def _forge(self) -> Fault:
        wrong = Signer(self._key.key_id, lambda signed: b"\1" * 64)
        cases = [("log", wrong, STATION), ("log", self._key, "OTHER"), ("lock", self._key, STATION)]
        signed = self._sign(*self._random.choice(cases))
        self._forbidden.add(short_id(signed.id))
        yield from self._slip_in(signed)

    def _replay(self) -> Fault:
        """Repeat an order that has been on the link."""
        seen = {identity for identity, _ in self._runs}
        if earlier := [each for each in self._given.values() if short_id(each.id) in seen]:
            yield from self._slip_in(self._random.choice(earlier[-3:]))

    def _replay_after_a_restart(self) -> Fault:
        """Repeat an order while it still holds, to a station that has only its disk to go by."""
        station = self._world.station
        yield from self._give("log", lasts_s=600)
        yield 10
        before = station.host
        for _ in range(50):
            yield 10
            if self._faults.is_healing:
                return
            if station.host is not before:
                yield from self._replay()

    def _slip_in(self, signed: SignedOrder) -> Fault:
        if self._world.ndc.is_running:
            for connection in self._world.ndc.core.receiver.connections(STATION):
                connection.write(signed.frame.raw)
        yield 0

    def violations(self) -> list[str]:
        """Return the promises about commands that were broken. Call it after the healing."""
        ran = {identity for identity, _ in self._runs}
        found = [f"command {i} was carried out twice" for (i, _), n in self._runs.items() if n > 1]
        found += [f"command {each} should have been refused" for each in self._forbidden & ran]
        has_forgotten = self._faults.station_disks_lost or self._faults.ndc_disks_lost
        for identity, command in self._world.ndc.core.intakes[
            STATION
        ].remote.queue.commands.items():
            has_run, name = short_id(identity) in ran, f"command {short_id(identity)}"
            if command.state in ("sent", "running"):
                found.append(f"{name} has no outcome")
            elif command.state == "done" and not has_run:
                found.append(f"{name} is said to be done, and never ran")
            elif command.state in ("expired", "refused") and has_run and not has_forgotten:
                found.append(f"{name} is said to be {command.state}, and ran")
        return found
