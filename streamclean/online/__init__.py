"""The `Cleaner` and its stages: nothing here knows of LSL or files."""
