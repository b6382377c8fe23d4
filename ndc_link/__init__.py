"""The CD-1.1 conversation between a provider of frames and their consumer."""
