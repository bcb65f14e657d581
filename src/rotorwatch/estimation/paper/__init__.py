"""Private. The paper's model and its two filters. docs/reproduction.md explains them."""
