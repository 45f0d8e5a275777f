"""The grid, the step, the plan and the runner. They know no method by name."""
