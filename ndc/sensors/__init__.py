"""Following each station's sensors from day to day, for the check and the alarm `sensors`."""
