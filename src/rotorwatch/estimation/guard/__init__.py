"""Private. The guarded filter: `step` is the way in, and docs/method.md the explanation."""
