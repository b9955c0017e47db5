"""The judge of a point, the checker that alone can accept one, and the other certificates."""
