"""`testbed reproduce`: the papers' figures as sweeps, and a verdict on each claim."""
