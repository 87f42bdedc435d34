"""Lab Streaming Layer transport: inlet, outlets, player and the run loop."""
