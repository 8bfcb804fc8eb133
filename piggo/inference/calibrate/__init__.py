"""Fitting each candidate's parameters and noise variances to a record."""
