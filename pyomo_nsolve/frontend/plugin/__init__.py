"""The solver in both of Pyomo's interfaces, and the loading of its answer into the model."""
