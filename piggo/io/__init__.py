"""Structure files, records, model files and results."""
