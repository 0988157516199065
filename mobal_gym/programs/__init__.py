"""What the project's packages keep on disk to start sooner: compiled programs, and solutions that take long."""
