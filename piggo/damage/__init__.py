"""Fatigue: cycles, S-N curves and damage."""
