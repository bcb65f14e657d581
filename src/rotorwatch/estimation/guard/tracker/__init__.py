"""The part of `guard` that only estimates. It believes whatever it is given."""
