import sys

from ubms.cli import main

sys.exit(main())
