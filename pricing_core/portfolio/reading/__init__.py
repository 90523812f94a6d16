"""Reads files into tables, for the app, the command and the library alike. Start at `files`."""
