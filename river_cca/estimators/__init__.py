"""River's classes, their parameters and their pickles. Only this folder imports river."""
