"""The life of keys and certificates: making, certifying, installing, rotating and revoking."""
