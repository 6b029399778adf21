from tests.cli.support import mpizo

__all__ = ["mpizo"]
