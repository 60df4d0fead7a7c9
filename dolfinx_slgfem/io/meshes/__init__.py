"""Readers of meshes and their tags."""
