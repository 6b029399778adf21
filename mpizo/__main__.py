"""`python -m mpizo`, the same command as `mpizo`."""

if __name__ == "__main__":
    from mpizo.cli import main

    main()
