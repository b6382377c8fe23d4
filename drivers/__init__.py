"""The digitizers' protocols, each with a driver that turns it into blocks of samples."""
