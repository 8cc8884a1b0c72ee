"""Correcting masks by hand: the region under a click, and the same in the other views."""
