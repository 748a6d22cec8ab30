"""`python -m cellwarden_tools` is the `cellwarden` command."""

import sys

from cellwarden_tools.cli import main

sys.exit(main())
