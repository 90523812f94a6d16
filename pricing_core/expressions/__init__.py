"""SQL scalar expressions, for derived columns and filters. They are parsed, never run as code."""
