"""A name, a file or an object becomes an agent."""
