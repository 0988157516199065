"""The standard attack on a CAGE-2 defender. docs/attack.md explains it."""
