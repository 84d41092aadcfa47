import sys

from sgmpi.cli import main

sys.exit(main())
