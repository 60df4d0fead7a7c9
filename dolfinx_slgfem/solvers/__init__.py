"""Solvers for sparse, symmetric systems, which know nothing of meshes or forms."""
