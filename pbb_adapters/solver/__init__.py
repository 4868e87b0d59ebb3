"""The driver that runs the methods, and the judge that gives every verdict."""
