"""The classes that users hold: thin faces, which check arguments and carry the docstrings."""
