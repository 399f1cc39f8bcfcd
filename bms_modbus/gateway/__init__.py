"""Settings, the poll loop and the write path: the one place that wires the rest together."""
