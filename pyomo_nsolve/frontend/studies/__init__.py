"""The public analyses of a Pyomo model: check, certify, sensitivity, find_equilibria and sweep."""
