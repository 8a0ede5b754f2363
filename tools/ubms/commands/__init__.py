"""One module for each subcommand of `ubms`."""
