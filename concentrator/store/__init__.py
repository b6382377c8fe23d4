"""The frame store, which serves at both ends of the link. docs/storage.md gives its format.

Frames are appended, in order of arrival, to numbered segment files that are never rewritten.
One process writes; any number read. Damage and expiry each cost at most one segment.
"""

from concentrator.store.reader import Cursor, FrameReader
from concentrator.store.segment import StoredFrame
from concentrator.store.writer import FrameStore

__all__ = ["Cursor", "FrameReader", "FrameStore", "StoredFrame"]
