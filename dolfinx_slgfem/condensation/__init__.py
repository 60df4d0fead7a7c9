"""Static condensation: cells reduced to their boundaries, and a tree that joins them."""
