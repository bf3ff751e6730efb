"""Array types, the layout of a row, saved state and warnings, which every layer uses."""
