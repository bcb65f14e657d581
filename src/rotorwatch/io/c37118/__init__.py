"""Private. IEEE C37.118.2 synchrophasor frames, editions 2005 and 2011, and captures of them."""
