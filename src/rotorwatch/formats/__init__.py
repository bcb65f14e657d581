"""Private. Files and frames: bytes to and from recordings, machines and estimates."""
