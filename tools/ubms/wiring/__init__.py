"""Wiring pictures and pin tables, made from a board file so that they cannot differ from it."""
