"""Logically Cartesian grids, the fields on them, and the meshes that fit them."""
