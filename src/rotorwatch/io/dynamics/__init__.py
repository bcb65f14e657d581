"""Private. PSS/E and PSLF dynamics data, as machines."""
