"""Private. Attacks on a recording. They change data in files and memory only."""
