"""Measured records, in the formats that loggers and people write."""
