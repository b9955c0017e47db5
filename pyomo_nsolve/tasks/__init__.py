"""What is to be solved. A task offers problems to the methods, and points to the verdict."""
