"""Meshes in the bulk data of Nastran and OptiStruct."""
