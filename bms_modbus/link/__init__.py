"""Serial ports, and exchanging frames over them."""
