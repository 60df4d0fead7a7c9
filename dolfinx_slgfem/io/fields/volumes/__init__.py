"""Readers of fields in the formats of scanners and of VTK."""
