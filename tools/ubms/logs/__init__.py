"""Reads measurements as people have them: tester exports, spreadsheets, and what ubms itself records."""
