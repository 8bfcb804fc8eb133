"""Simulated structures with a known truth."""
