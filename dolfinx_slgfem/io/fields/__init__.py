"""Readers of fields: images, volumes, tables and reservoir decks."""
