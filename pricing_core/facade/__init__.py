"""All that the app may use of the library, by group of pages. It is not a public interface.

These modules only list names. Whatever is not listed can change without a look at the app.
"""
