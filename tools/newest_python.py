"""Print the path of the newest Python on this machine, among those on the PATH and those of pyenv."""

import os
import subprocess
import sys
from pathlib import Path


def version(python: Path) -> tuple[int, ...]:
    """Empty for one that does not run, such as a shim of pyenv, or that cannot make an environment."""
    code = "import ensurepip, sys; print(sys.version_info[0]); print(sys.version_info[1])"
    result = subprocess.run([python, "-c", code], capture_output=True, text=True)
    return tuple(map(int, result.stdout.split()))


pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
on_path = [python for folder in os.get_exec_path() for python in Path(folder).glob("python3.[0-9][0-9]")]
print(max([Path(sys.executable), *on_path, *pyenv.glob("versions/*/bin/python3")], key=version))
