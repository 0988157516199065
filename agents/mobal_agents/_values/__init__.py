"""How the values behind a plan are solved, fitted and stored."""
