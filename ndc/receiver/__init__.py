"""Receiving frames: verifying, storing, acknowledging and forwarding them."""
