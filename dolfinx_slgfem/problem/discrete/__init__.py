"""The operator, from its compiled forms to its matrix."""
