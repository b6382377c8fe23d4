"""Backing up a service's files while it runs, and restoring them.

A backup folder holds numbered snapshots. Each is a whole set of plain files with a manifest, and
shares its unchanged files with the one before. Start reading at `create.py` and `restore.py`.
"""
