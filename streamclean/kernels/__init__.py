"""Arrays in, arrays out: nothing here knows of MNE, LSL or threads."""
