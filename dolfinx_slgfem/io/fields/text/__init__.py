"""Readers of fields in text."""
