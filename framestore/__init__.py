"""The frame store, which serves at both ends of the link. docs/storage.md gives its format.

Frames are appended, in order of arrival, to numbered segment files that are never rewritten.
One process writes; any number read. Damage and expiry each cost at most one segment.
"""

from framestore.reader import Cursor, FrameReader
from framestore.segment import StoredFrame
from framestore.writer import FrameStore

__all__ = ["Cursor", "FrameReader", "FrameStore", "StoredFrame"]
