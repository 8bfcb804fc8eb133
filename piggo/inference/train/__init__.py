"""Learning a law."""
