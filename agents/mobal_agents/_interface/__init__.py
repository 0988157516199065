"""What an agent is, and how its three functions become compiled steps and episodes."""
