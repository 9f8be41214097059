"""What the user states, checked once."""
