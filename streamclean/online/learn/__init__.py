"""Learning what to subtract. All of it runs on the worker."""
