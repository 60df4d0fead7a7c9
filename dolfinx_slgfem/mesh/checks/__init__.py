"""What a coarse mesh must be, and the checks that name its faults."""
