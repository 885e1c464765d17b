"""What a risk desk asks of a state: why a figure moved, what would move it, and which names matter."""
