"""Whole recordings through the live `Cleaner`, and their reports."""
