"""Video clips, which are read as the photographs that are chosen from them."""

SUFFIXES = (".mov", ".mp4", ".m4v", ".mkv", ".webm", ".avi", ".3gp", ".mts", ".m2ts")
