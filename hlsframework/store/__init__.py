"""The run store: its SQLite file, its lock, and the fingerprints of its problem."""
