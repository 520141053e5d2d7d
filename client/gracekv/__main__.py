"""`python -m gracekv` is the gracekv command."""

from gracekv._cli import main

main()
