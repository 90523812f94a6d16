"""The numerics of the recommended method: shrunken effects, and classes that earn their place."""
