"""Methods for complementarity problems, variational inequalities and equations: a file for each."""
