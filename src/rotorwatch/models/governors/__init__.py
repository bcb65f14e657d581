"""Governors and turbines: from speed to mechanical torque. One model to a file."""
