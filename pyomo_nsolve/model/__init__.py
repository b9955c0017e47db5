"""The model on arrays, as every reader gives it: its rows, its structure and its pairing."""
