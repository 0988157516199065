"""An agent is built and plays its episodes."""
