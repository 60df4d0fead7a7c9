"""The equations: bilinear forms, and the motions that cost them no energy."""
