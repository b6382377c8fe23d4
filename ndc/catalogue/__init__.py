"""The stored detections and events."""
