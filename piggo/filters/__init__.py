"""State estimation: filters, the smoother and their noise levels."""
