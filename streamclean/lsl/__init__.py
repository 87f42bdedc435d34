"""Lab Streaming Layer transport: discovery, inlet, outlet, stamps, the player, stream layouts."""
