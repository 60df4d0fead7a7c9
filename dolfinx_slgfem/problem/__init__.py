"""Coefficients, boundary conditions, sources, the weak form and the fine solve."""
