"""Private. From named columns to native channels, in one way for files, captures and streams."""
