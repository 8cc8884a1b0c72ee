"""Finding the object's mask in each photograph."""
