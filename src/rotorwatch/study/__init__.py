"""Private. Indices, the paper's scenarios and detectors, and sweeps."""
