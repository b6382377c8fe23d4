"""What a command costs, in the words that are shown before it is given."""

from drivers.commands import Action, Command

_RISKS = {
    Action.CENTRE: "The masses move, which spoils some minutes of data.",
    Action.LOCK: "The site records no ground motion until it is unlocked.",
    Action.UNLOCK: "A sensor that is moved or tilted while unlocked can be damaged.",
    Action.REBOOT: "The site records nothing while it restarts, and forgets what it could resend.",
}


def risk_of(command: Command) -> str:
    """Say in one sentence what a command does to the sensor or to its data."""
    drowning = f"It drowns ground motion for up to {command.longest_s // 60} min."
    return _RISKS.get(command.action, drowning)
