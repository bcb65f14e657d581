"""Private. The literature's filters, on the paper's model. docs/baselines.md explains them."""
