"""Two-point finite volumes: the third discretization."""
