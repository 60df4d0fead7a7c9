"""Spaces that need only a matrix and coordinates: samples on blocks, and patches on an overlay."""
