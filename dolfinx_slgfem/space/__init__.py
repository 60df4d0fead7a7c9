"""The global basis, the coarse system, solves and error estimates."""
