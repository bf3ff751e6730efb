"""What reads are answered from: the snapshot, tests of significance and the summary."""
