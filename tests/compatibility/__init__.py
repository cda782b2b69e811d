"""What a release has promised, every later one keeps."""
