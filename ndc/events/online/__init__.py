"""Events at the NDC, from detections and frames as they arrive, in whatever order that is."""
