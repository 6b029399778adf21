"""Run cases with another version of mpizo. Nothing here imports it before the version is chosen."""

import hashlib
import io
import multiprocessing
import shutil
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from .. import store

ROOT = Path(__file__).parents[3]


def export(source):
    """Copy the package from a commit or a checkout's folder, and return the folder that holds it.

    That is named after its content, so runs are stored by version and later edits cannot reach it.
    """
    store.FOLDER.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=store.FOLDER) as scratch:
        draft = Path(scratch, "draft")
        if (package := Path(source, "mpizo")).is_dir():
            shutil.copytree(package, draft / "mpizo", ignore=shutil.ignore_patterns("__pycache__"))
        else:
            command = ["git", "-C", ROOT, "archive", "--end-of-options", source, "mpizo"]
            archive = subprocess.run(command, capture_output=True, check=False)
            if archive.returncode:
                sys.exit(f"{source!r} is neither a commit nor a checkout of mpizo.")
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
                tar.extractall(draft, filter="data")
        content = b"".join(path.read_bytes() for path in sorted(draft.rglob("*.py")))
        folder = store.FOLDER / f"source-{hashlib.sha256(content).hexdigest()[:16]}"
        if not folder.exists():
            draft.rename(folder)
    return folder


def pool(folder, jobs):
    """Return new processes that import mpizo from an exported folder."""
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(jobs, context, _adopt, (folder,))


def _adopt(folder):
    sys.path.insert(0, str(folder))
    import scipy.linalg  # noqa: F401 - it has a BLAS of its own to limit
    from threadpoolctl import threadpool_limits

    import mpizo

    assert Path(mpizo.__file__).is_relative_to(folder)
    threadpool_limits(1)


def key(folder, suite, entry, seed):
    return f"run {folder.name} {version('numpy')} {suite} {entry.name} {entry.key} {seed}"


def run(folder, suite, name, seed):
    """Make and store one run, in a process of `pool`."""
    from .suites import entries

    entry = entries(suite)[name]
    store.ensure(key(folder, suite, entry, seed), lambda: asdict(entry.run(seed)))
