"""The `sondecast` command, which is also `python -m sondecast.service`."""

from sondecast.service import process


def run() -> None:
    with process.starting():
        from sondecast.service.cli import main
    main()


if __name__ == "__main__":
    run()
