"""The inputs of a fit, and a run on them: all that the library, the command and the app show."""
