"""Private. The paper's two filters: `step` is the way in, and docs/filters.md the explanation."""
