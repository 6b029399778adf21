"""`python -m mpizo.run`, the same command as `mpizo run`."""

if __name__ == "__main__":
    from mpizo.network.startup import importing

    with importing():
        from mpizo.cli.console import start
        from mpizo.cli.run import command

    start(command, "python -m mpizo.run")
