"""Load the C library, with the declarations of its own headers. Calls to it release the GIL."""

import os
import re
import threading
from functools import cache
from typing import Any

from cffi import FFI

from firbeam.core.errors import notes
from firbeam.runtime.native.build import built, with_headers

LANES = 8

ffi: Any = FFI()

# What vectors.h and lanes.h come to in memory. The rest of them is for compilers alone.
ffi.cdef(f"""
    typedef struct {{ float lane[{LANES}]; }} fb_real;
    typedef struct {{ int32_t lane[{LANES}]; }} fb_mask;
    typedef struct {{ fb_real re, im; }} fb_complex;
    #define FB_LANES {LANES}
""")
_declared = {"vectors.h", "lanes.h"}
_declaring = threading.Lock()

_NOT_DECLARATIONS = (
    r"(?s:/\*.*?\*/)",
    r"^#ifdef __cplusplus\n.*\n#endif",
    r"^#(?!define \w+ +\d+ *$)(?:.*\\\n)*.*",  # all directives but whole numbers
    r"^(?:FB_INLINE|static inline)[^{]*\{(?:.*\}$|(?s:.*?)^\})",
    r"\bFB_KERNEL\b",
    r"(?<=^extern )const\b",  # cffi can find only variables
)


def declare(header: str) -> None:
    """Make the types and functions of a header known to `ffi`. This needs no library."""
    with _declaring:
        if header in _declared:
            return
        for path in with_headers(header):
            if path.name not in _declared:
                text = path.read_text("utf-8")
                for pattern in _NOT_DECLARATIONS:
                    text = re.sub(pattern, "", text, flags=re.MULTILINE)
                ffi.cdef(text)
                _declared.add(path.name)


def library(*headers: str) -> Any:
    """The functions and constants of these headers, or None if there is no library."""
    if loaded := _loaded():
        for header in headers:
            declare(header)
    return loaded


def chosen_library(*headers: str) -> Any:
    """The library to run audio with, or None for NumPy: by the user's wish, or with one note."""
    if os.environ.get("FIRBEAM_NATIVE") == "0":
        return None
    return library(*headers) or _note_absence()


@cache
def _note_absence() -> None:
    notes.info(
        "firbeam's C library is not built, so audio runs in NumPy, which is several times slower. "
        "Install a C compiler and then firbeam again, or in a checkout run `make native`."
    )


@cache
def _loaded() -> Any:
    path = built()
    try:
        return path and ffi.dlopen(str(path))
    except OSError:  # built for another machine
        return None
