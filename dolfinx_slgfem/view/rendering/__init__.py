"""What VTK renders here: panels, and the explorer's scene in a window or a notebook."""
