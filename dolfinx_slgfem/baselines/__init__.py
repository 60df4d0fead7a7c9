"""The methods that SL-GFEM is compared with: SLOD and LOD."""
