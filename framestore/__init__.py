"""The frame store, which serves at both ends of the link.

Frames are appended, in order of arrival, to numbered segment files that are never rewritten.
One process writes; any number read. Damage and expiry each cost at most one segment.
docs/reference/storage.md gives the format.
"""

from framestore.reader import Cursor, FrameReader
from framestore.segment import StoredFrame
from framestore.writer import FrameStore

__all__ = ["Cursor", "FrameReader", "FrameStore", "StoredFrame"]
