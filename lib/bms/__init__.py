"""Battery-management logic. Time is an argument, and decisions are return values."""

VERSION = "0.1.0"
