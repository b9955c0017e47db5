"""Many scenarios of one model: their order, their warm starts, and the workers that solve them."""
