"""Speed, scale and accuracy, measured."""
