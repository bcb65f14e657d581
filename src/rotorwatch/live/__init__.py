"""Private. Follow C37.118 streams as they arrive, and serve recordings as such streams."""
