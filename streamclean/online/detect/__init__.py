"""Finding heartbeats and eye movements."""
