"""Build the C library where there is a compiler. All else is in pyproject.toml."""

import os
import re
import runpy

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

native = runpy.run_path("runtime/native/build.py")


def sources(pattern: str) -> list[str]:
    return sorted(f"runtime/native/c/{path.name}" for path in native["SOURCES"].glob(pattern))


class BuildLibrary(build_ext):
    """It is a plain shared library, which cffi loads, and no module of Python's."""

    def build_extension(self, ext: Extension) -> None:
        if self.compiler.compiler_type != "msvc":
            ext.extra_compile_args, ext.libraries = [*native["FLAGS"], "-g0"], ["m"]
        super().build_extension(ext)

    def get_ext_filename(self, fullname: str) -> str:
        return fullname.replace(".", os.sep) + native["library_suffix"]()

    def get_export_symbols(self, ext: Extension) -> list[str]:
        """Windows hides all that is not listed."""
        text = "".join(path.read_text("utf-8") for path in native["SOURCES"].glob("*.c"))
        return re.findall(r"^(?!.*\bstatic\b|typedef)\w[\w *]*\b(fb_\w+)(?:\(| =)", text, re.M)


library = Extension(
    f"firbeam.runtime.native.{native['STEM']}",
    sources("*.c"),
    depends=sources("*.h"),
    optional=True,
    py_limited_api=True,
)
setup(
    ext_modules=[library],
    cmdclass={"build_ext": BuildLibrary},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
