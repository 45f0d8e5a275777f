"""What the methods that work over angle share: their options, steps and plan, and how they are chained."""
