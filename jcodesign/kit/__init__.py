"""Host: the module catalogue, and a design as an assembly of its modules."""
