"""Array types, linear algebra and saved state, which every layer uses."""
