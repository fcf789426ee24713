"""The check of a point against the model as written. It uses nothing that a method has found."""
