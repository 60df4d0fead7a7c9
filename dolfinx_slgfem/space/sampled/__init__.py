"""The sampled space: modes from fine solutions for random sources."""
