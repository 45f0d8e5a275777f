"""The far-field and near-field files of solvers and ranges."""
