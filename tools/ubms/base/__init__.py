"""What every command needs: errors, checks of values, and users' files."""
