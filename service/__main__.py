"""`python -m sondecast.service` is the `sondecast` command."""

from sondecast.service.cli import main

if __name__ == "__main__":
    main()
