"""The probability of an event of independent standard normal variables, however small."""
