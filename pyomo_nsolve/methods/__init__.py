"""The driver and the searches that all methods share, and a folder for each kind of task."""
