"""Studies of what the package adds to the paper."""
