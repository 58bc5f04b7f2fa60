"""The built-in boundaries, their critical values and the tables' generator."""
