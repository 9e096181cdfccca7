"""What `emdr20d inspect` says of a file, and whether its values make sense."""
