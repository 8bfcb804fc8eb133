"""Running the weighted candidates: over a whole record, or a sample at a time."""
