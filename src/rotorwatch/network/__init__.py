"""Private. Cases, power flow, transient simulation and PMU noise."""
