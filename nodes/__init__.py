"""The SimPy model of phones, the platform, links, faults and movement. Nothing here is public."""
