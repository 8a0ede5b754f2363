"""The state requests and status frames of foxBMS 1.x."""
