"""Mathematical primitives. They know nothing of noise models, solvers or files."""
