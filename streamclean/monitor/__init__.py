"""The live page and its server, a client of the LSL streams."""
