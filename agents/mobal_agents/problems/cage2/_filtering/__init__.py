"""How a belief follows CAGE-2's attacker, in the world that was told or in any other."""
