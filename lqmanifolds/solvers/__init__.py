"""One-call solvers. Their public names are exported by the top-level package."""
