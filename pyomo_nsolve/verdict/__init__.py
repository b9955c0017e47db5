"""Whether a point is a solution, and the certificates that there is none."""
