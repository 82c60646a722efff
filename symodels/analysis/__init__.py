"""What is built on solving: sensitivity, the cost around a plan, batches and fitting."""
