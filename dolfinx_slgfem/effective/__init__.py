"""The effective conductivity of a medium, and bounds on it."""
