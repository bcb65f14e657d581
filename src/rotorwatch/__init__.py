"""Estimate the states of a generator from its PMU, through faults and attacks."""
