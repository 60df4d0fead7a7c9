"""The cells of a deck or a grid as finite volumes."""
