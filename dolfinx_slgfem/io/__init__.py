"""Mesh and field readers, the saved space, and results for ParaView."""
