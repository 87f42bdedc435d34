"""Whether the data can be trusted: dropouts, muscle and bad sensors."""
