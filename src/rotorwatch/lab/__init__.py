"""Private. The laboratory: attacks, scores, the paper's scenarios, and sweeps."""
