"""Private. From a raw table to a recording: which column is what, and in which unit."""
