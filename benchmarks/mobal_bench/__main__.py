import sys

from mobal_bench._cli import main

sys.exit(main())
