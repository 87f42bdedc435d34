"""What a channel is: labels, units and stream headers."""
