"""What a sweep stores: its grid, the outcome of each run, and the tables made from them."""
