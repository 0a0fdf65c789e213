"""The emulated world, in SimPy: phones, the platform, links and radios. Nothing here is public."""
