"""The derivatives of a solution by the data, from its linearised complementarity problem."""
