"""Sending one store's frames to several destinations, each at its own pace."""

from collections.abc import Sequence
from contextlib import suppress

from framestore.layout import Layout
from framestore.records import encode_state, load_state
from framestore.segment import Segment
from ndc_link.sender import Sender
from station.ranges import RangeSet
from station.runtime.conversation import Caller


class Destinations:
    """The senders of one store, and a record on disk of what each has had acknowledged.

    With that record, expiry is right even before a destination connects.
    """

    def __init__(self, layout: Layout, senders: Sequence[Sender]) -> None:
        self.senders = senders
        self.lines: list[Caller] = [line for sender in senders for line in sender.lines]
        self._disk = layout.disk
        self._path = layout.folder / "acknowledged"
        self._saved = load_state(self._disk, self._path)
        for sender in senders:
            name, backlog = sender.settings.name, sender.backlog
            backlog.acknowledged = RangeSet(self._saved.get(name, ()))
            backlog.arrived = RangeSet(self._saved.get(f"{name} arrived", backlog.acknowledged))

    def keep_only(self, held: RangeSet) -> None:
        """Forget, durably, the delivery of frames that the store does not hold.

        Call it at the start: after a restore, the record may be newer than the frames.
        """
        for sender in self.senders:
            sender.backlog.forget((sender.backlog.arrived | sender.backlog.acknowledged) - held)
        self.save()

    def forget(self, identity: int) -> None:
        """Note that an id has been given to a new frame."""
        for sender in self.senders:
            if identity in sender.backlog.arrived:
                sender.backlog.forget(RangeSet([(identity, identity + 1)]))

    def offer(self, identity: int, now_ns: int) -> None:
        """Queue a new frame to be sent live to every destination."""
        for sender in self.senders:
            sender.backlog.offer(identity, now_ns)

    def is_owed(self, segment: Segment) -> bool:
        """Tell whether any destination has yet to acknowledge a frame of this segment."""
        return any(segment.ids - sender.backlog.acknowledged for sender in self.senders)

    def save(self) -> None:
        """Write what each destination has acknowledged, if that has changed.

        A failure is ignored. After a restart, it only makes some frames be sent again.
        """
        state = {}
        for sender in self.senders:
            name, backlog = sender.settings.name, sender.backlog
            state[name] = list(map(list, backlog.acknowledged))
            state[f"{name} arrived"] = list(map(list, backlog.arrived))
        if state != self._saved:
            with suppress(OSError):
                self._disk.replace(self._path, encode_state(state))
                self._saved = state
