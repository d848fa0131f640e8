"""`python -m nmrdash` is the `nmrdash` command."""

from nmrdash.cli import main

if __name__ == "__main__":
    main(prog_name="nmrdash")
