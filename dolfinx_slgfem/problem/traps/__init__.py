"""The error of the fine mesh itself: its measure, and cheap tests for its known traps."""
