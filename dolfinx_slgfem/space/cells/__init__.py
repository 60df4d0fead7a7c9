"""Bases that are kept by coarse cell of the lattice, and what makes them fast."""
