"""Fitting an edge law to records."""
