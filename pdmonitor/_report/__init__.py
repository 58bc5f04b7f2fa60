"""Tables and plots made from a result."""
