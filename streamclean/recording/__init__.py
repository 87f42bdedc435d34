"""Recording a run as XDF, with all that is needed to clean it again; see `docs/recording.md`."""
