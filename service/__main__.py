"""The `sondecast` command, which is also `python -m sondecast.service`."""

from sondecast.service import runtime


def run() -> None:
    with runtime.starting():
        from sondecast.service.cli import main
    main()


if __name__ == "__main__":
    run()
