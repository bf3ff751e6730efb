"""River's classes, their parameters and their pickles."""
