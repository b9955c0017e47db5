"""One problem into another: formulation, presolve, scaling, relaxation, and starts."""
