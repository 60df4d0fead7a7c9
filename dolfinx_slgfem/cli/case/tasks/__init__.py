"""What a case can ask for: one task a module."""
