"""What is built on solving: sensitivity, batches, fitting and simulation."""
