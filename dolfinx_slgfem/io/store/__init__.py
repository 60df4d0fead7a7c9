"""The saved space."""
