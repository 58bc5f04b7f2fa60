"""Reading a result back: its runs, its episodes and the figures derived from them."""
