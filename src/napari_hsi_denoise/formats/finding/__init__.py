"""Which variable of a file is the cube, and what describes it."""
