"""Cycles and their damage, in one record and over a campaign."""
