"""Subdivision, stars and patches, and which rank owns what."""
