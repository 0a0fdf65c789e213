"""Many runs at once: sweeps, the papers reproduced, and the hunt for breaking faults."""
