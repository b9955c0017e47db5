"""Iterations, with the driver and the searches that they share. They know no task."""
