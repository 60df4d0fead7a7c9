"""What needs a capacity besides the stiffness: time steps and eigenvalues."""
