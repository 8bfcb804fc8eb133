"""Running the weighted candidates: over a whole record, as a stream, or with no sensor."""
