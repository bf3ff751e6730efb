"""What only released programs and pickles need."""
