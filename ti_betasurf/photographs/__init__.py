"""From image files to views: decoded to linear light, masked as given, and undistorted."""
