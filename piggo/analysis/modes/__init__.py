"""Measured modes, and their pairing with the model's."""
