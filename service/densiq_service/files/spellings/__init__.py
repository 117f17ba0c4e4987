"""What one cell says, in each way that people write it."""
