"""Pictures of logs, drawn with matplotlib."""
