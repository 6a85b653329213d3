"""A design in other tools' formats."""
