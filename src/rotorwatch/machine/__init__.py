"""Private. The machine: its parameters, its equations and its controllers."""
