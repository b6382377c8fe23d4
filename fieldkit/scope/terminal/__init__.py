"""The plain `scope`, which draws in a terminal and spares a slow link."""
