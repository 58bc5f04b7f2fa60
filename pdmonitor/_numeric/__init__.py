"""Array mathematics that knows nothing of components or frames."""
