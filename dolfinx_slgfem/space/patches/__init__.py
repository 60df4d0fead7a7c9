"""Spaces whose modes come from patches, as in the paper."""
