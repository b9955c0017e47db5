"""From a published table to a square matrix: `sources`, `square` or `long_form`, then `matrix`."""
