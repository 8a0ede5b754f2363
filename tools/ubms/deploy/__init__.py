"""From source files to a board: choosing them, compiling them and installing them."""
