"""From cleaned samples to a number that a game can play with."""
