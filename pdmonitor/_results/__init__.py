"""Reading a result back: its runs, its episodes and the figures that follow from them."""
