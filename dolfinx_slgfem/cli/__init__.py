"""The case file and the commands of `slgfem`."""
