"""The simulated board: cells, circuit, chips at register level and a virtual clock."""
