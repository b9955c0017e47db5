"""Sectors and consumers, declared from a table, and the equilibrium conditions that they imply."""
