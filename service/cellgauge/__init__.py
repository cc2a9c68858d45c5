"""State of charge and health for every cell of a battery pack, from its CAN bus."""
