"""Recordings whose artifacts are known."""
