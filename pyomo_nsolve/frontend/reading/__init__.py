"""A Pyomo model into a `Model`."""
