"""What stands beside an estimate."""
