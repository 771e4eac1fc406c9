"""The alternating direction method of multipliers, with an exact linear solve."""
