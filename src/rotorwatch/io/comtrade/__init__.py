"""Private. COMTRADE records, as raw tables."""
