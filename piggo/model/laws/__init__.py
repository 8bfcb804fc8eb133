"""Member laws: what a member adds to its nominal spring and dashpot."""
