"""How a `Planner` gets its parts, how they are checked, and how it explains itself."""
