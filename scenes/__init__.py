"""The sample scenes, and the code that models and renders them."""
