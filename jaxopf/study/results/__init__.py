"""What a study returns, and its statistics."""
