"""What only released programs and their pickles need."""
