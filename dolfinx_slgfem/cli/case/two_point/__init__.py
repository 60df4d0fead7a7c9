"""Cases that are solved as two-point finite volumes."""
