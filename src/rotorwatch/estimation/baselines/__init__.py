"""Private. The literature's filters, on the paper's model. docs/studies.md explains them."""
