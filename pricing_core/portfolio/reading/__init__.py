"""Files into tables, for the app, the command and the library alike."""
