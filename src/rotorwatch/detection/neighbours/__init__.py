"""Private. The check of each generator's measurements against those of the others."""
