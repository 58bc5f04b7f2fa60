"""From frames as users have them to validated arrays."""
