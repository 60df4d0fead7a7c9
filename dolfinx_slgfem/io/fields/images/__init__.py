"""Readers of fields in images."""
