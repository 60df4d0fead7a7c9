"""PyVista scenes and the explorer."""
