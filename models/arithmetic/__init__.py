"""Log-space arithmetic that stays right in the tails."""
