"""The command line. Each command imports what only it needs inside its function."""
