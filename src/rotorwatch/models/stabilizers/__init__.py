"""Power system stabilizers: from speed or power to a signal for the voltage regulator."""
