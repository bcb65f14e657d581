"""Private. The cubature filters, and the batch and one-sample front ends that run them."""
