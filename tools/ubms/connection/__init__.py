"""Talks to a running board over its serial port."""
