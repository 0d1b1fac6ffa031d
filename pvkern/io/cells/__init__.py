"""How numbers, stamps, units and names are spelt."""
