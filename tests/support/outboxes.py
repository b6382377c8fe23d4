"""An outbox of alerts in a folder, and its senders."""

from ndc.alerts import Outbox
from ndc.alerts.sender import AlertSender
from ndc.settings.alerts import AlertSettings


def outbox_in(folder, clock=lambda: 0, **keys):
    return Outbox(AlertSettings.model_validate(keys, context={"folder": folder}), clock)


def senders_of(outbox):
    return [AlertSender(outbox, each, "NDC") for each in outbox.settings.destinations]
