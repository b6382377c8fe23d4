"""The seeded whole-system simulation: faults, then healing, then a count of every sample."""
