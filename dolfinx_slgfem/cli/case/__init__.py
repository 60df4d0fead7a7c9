"""Case files: their tables, and the steps from them to results."""
