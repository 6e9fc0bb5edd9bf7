"""What a site can reach, and why not."""
