"""The one gate for inputs. Every function that takes a series, or returns beside it, gets these checks."""
