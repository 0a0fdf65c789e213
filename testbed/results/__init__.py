"""From observations to figures, and from figures to files."""
