"""The result folder: scoring each frame, writing it down, and summing it up."""
