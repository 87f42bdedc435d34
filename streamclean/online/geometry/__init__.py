"""Where the sensors are, and what follows from that."""
