"""Builds the compiled core. Everything else is in pyproject.toml."""

import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

IS_CHECKED = os.environ.get("COORDSIM_CHECKED") == "1"  # see `make test-checked`
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def lacks_compiler() -> bool:
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    return os.name == "posix" and not shutil.which(command[0])


class BuildCore(build_ext):
    def build_extensions(self) -> None:
        if lacks_compiler():
            os.environ.setdefault("ZIG_GLOBAL_CACHE_DIR", os.path.abspath(self.build_temp))
            zig = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
            lookup = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
            self.compiler.set_executables(
                compiler_so=[*zig, "-fPIC", "-DNDEBUG"], linker_so=[*zig, "-shared", "-O3", *lookup]
            )
        # Samples must be the same to the bit everywhere: no fused multiply-add, no fast-math.
        flags = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
        for extension in self.extensions:
            if self.compiler.compiler_type == "msvc":
                extension.extra_compile_args = ["/fp:precise"]
            elif IS_CHECKED:
                extension.extra_compile_args = [*flags, "-O1", "-g", *SANITIZERS]
                extension.extra_link_args = SANITIZERS
            else:
                extension.extra_compile_args = flags
        super().build_extensions()

    def run(self) -> None:
        super().run()
        # Python that is started in a clone imports the clone, whatever is installed.
        self.copy_extensions_to_source()


extensions = [
    Extension(f"coordsim.core.{path.stem}", [path.as_posix()], include_dirs=["coordsim/core"])
    for path in sorted(Path("coordsim/core").glob("*.pyx"))
]
directives = {
    "language_level": 3,
    "boundscheck": IS_CHECKED,
    "initializedcheck": IS_CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}
setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked-c" if IS_CHECKED else "build/c",
        compiler_directives=directives,
    ),
    cmdclass={"build_ext": BuildCore},
    options={"build_ext": {"parallel": os.cpu_count()}},
    setup_requires=["ziglang>=0.13"] if lacks_compiler() else [],
)
