"""Private. The guarded filter: `step` is the way in, and docs/guard.md the explanation."""
