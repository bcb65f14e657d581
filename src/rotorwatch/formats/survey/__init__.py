"""Private. What a file holds and how it would be read, as plain data."""
