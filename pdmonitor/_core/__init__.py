"""What a component is, and the one loop that runs five of them."""
