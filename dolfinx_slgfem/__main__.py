"""`python -m dolfinx_slgfem` is the command `slgfem`."""

import sys

from dolfinx_slgfem.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
