"""Private. File and wire formats. They know nothing of estimation."""
