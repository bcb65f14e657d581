"""Private. The power flows of PSS/E and MATPOWER: their units' ratings, and their networks."""
