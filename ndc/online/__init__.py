"""Detection on frames as they arrive, in whatever order that is."""
