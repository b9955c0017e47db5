"""The first-order conditions at a point, in sizes of their own, and Newton's correction to it."""
