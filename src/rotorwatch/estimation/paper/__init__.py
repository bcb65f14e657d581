"""Private. The paper's model and its two filters. docs/filters.md explains them."""
