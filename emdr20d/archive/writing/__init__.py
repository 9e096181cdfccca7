"""Where meteors and winds go: each format of file, and the frames of other libraries."""
