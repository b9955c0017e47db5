"""What is to be solved. A task is frozen, and offers problems to the methods."""
