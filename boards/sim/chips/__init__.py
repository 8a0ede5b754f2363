"""Register-level models of the chips on the simulated board. They share no code with their drivers."""
