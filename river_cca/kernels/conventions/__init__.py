"""The constants and types that a kernel, its twin and their callers agree on."""
