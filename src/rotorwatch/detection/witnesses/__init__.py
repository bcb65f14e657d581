"""Private. Check each generator's PMU against the grid's other PMUs, and stand in for it."""
