"""One case for many media: its members, their solver, their rows and their statistics."""
