"""From points to stacks of closed-loop matrices."""
