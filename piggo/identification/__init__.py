"""Modes that a record shows, and how they compare with the model's."""
