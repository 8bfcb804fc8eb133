import sys

from piggo.cli import main

sys.exit(main())
