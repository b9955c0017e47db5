"""The mathematical problems that the methods solve: MCP, program, MPEC and polyhedron."""
