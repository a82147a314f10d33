"""Print the path of the newest Python on this machine that optalloc supports, if it is newer than this one."""

import os
import re
import subprocess
import sys
from pathlib import Path


def version_of(python: Path) -> tuple[int, ...]:
    """Its major and minor version. One that cannot make an environment, or is not a final release, has none."""
    ask = "import ensurepip, sys; assert sys.version_info.releaselevel == 'final'; print(*sys.version_info[:2])"
    done = subprocess.run([python, "-c", ask], capture_output=True, text=True)
    return () if done.returncode else tuple(map(int, done.stdout.split()))


if __name__ == "__main__":
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    found = [
        path for folder in folders for path in folder.glob("python3.*") if re.fullmatch(r"python3\.\d\d", path.name)
    ]
    version, newest = max(((version_of(path), path) for path in found), default=((), None))
    if version > sys.version_info[:2]:
        print(newest)
