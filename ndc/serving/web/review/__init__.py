"""The pages on which analysts log in and review events."""
