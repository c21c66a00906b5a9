"""`python -m rezago`."""

from rezago.cli import main

main()
