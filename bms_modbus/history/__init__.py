"""What happened, in an SQLite file: recording it off the event loop, and reading it back."""
