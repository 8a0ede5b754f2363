"""Live readings and stored trips, as rows and on the screen."""
