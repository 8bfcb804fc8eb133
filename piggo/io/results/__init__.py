"""Results on their way out: histories in the format that a file's suffix names, and small tables as CSV."""
