"""Private: reading and writing files."""
