"""The methods. Each iterates from a given start, and none judges success."""
