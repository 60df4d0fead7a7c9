"""Problems that DOLFINx assembles on any mesh and Lagrange space."""
