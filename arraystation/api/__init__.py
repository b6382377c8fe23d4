"""The functions that `import arraystation` offers, and that the commands call."""
