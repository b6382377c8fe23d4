"""A clock, a network and disks for the production state machines to run on, a week in minutes."""
