"""The search for a minimum of an MPEC: a first phase, the descent, and a look further."""
