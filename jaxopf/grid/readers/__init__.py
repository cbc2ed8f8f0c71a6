"""One reader for each form that a case comes in."""
