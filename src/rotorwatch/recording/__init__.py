"""Private. The table of samples: its columns, time base and gaps."""
