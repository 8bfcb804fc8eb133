"""What the state holds, and how it moves."""
