"""What all simulated devices share: the cells, the line and its faults."""
