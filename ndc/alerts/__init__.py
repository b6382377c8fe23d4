"""Alerts and alarms: when they are raised, and how they reach a webhook or a mailbox."""

from ndc.alerts.outbox import Message, Outbox

__all__ = ["Message", "Outbox"]
