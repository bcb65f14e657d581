"""Private. The stages in a row, a file as their source, and the log of what they found."""
