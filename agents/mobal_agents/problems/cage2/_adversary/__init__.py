"""The defence against an attacker that has studied the planner."""
