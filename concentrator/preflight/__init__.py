"""Checking a configuration against the box that it is to run on. Nothing is changed."""
