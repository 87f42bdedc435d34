"""A run: its loop, the streams that it publishes and what it reports."""
