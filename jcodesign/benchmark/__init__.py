"""How fast the devices of this machine search, and whether they are right."""
