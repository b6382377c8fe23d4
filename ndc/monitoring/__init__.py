"""How the stations are doing: their condition, alarms, metrics and monthly reports."""
