"""The whole effective conductivity or stiffness of a box."""
