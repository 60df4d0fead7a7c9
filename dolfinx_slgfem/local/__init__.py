"""The snapshots of a patch, and the modes made from them."""
