"""The command line. Each command parses, calls the library and prints; it imports the library late."""
