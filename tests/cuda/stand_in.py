"""A stand-in for NVIDIA's driver and libraries, over which the real CuPy runs short of executing kernels.

Dispatch, type promotion, streams and memory pools are then CuPy's own. Device memory is host memory, copies are made,
and launches are only counted. `install` must come before CuPy's first import, so it needs a process of its own.
"""

import collections
import ctypes
import itertools
import os
import re
import sys
import types

counts = collections.Counter()  # launches, waits, bytes_up, bytes_down, fft_plans and products
_libc, _python, _handles, _kept = ctypes.CDLL(None), ctypes.pythonapi, itertools.count(1), []
_libc.calloc.restype, _libc.calloc.argtypes, _libc.free.argtypes = (
    ctypes.c_void_p,
    [ctypes.c_size_t] * 2,
    [ctypes.c_void_p],
)
_TYPES = {"int": ctypes.c_int, "unsigned int": ctypes.c_uint, "PyObject *": ctypes.py_object}
# By cudaDeviceAttr, a card with the least that CUDA 13 supports. Any other attribute is 1024.
_ATTRIBUTES = {10: 32, 16: 6, 75: 7, 76: 5, 87: 32, 97: 64 << 10}
_UP, _DOWN = 1, 2  # cudaMemcpyKind


def _counting(*names, gives=None):
    return lambda *arguments, **options: counts.update(names) or gives


def _copy(to, source, size, kind, *rest):
    ctypes.memmove(to, source, size)
    counts.update({"bytes_up": size * (kind == _UP), "bytes_down": size * (kind == _DOWN)})


def _blocking_copy(*arguments):
    counts["waits"] += 1
    _copy(*arguments)


_CALLS = {
    **dict.fromkeys(["malloc", "hostAlloc"], lambda size, *rest: _libc.calloc(size, 1)),
    **dict.fromkeys(["free", "freeHost"], lambda pointer, *rest: _libc.free(pointer)),
    **dict.fromkeys(["deviceSynchronize", "streamSynchronize", "eventSynchronize"], _counting("waits")),
    **dict.fromkeys(
        [
            "streamCreate",
            "streamCreateWithFlags",
            "streamCreateWithPriority",
            "eventCreate",
            "eventCreateWithFlags",
            "moduleLoadData",
            "moduleGetFunction",
            "ctxGetCurrent",
        ],
        lambda *arguments: next(_handles),
    ),
    **dict.fromkeys(["driverGetVersion", "runtimeGetVersion"], lambda *arguments: 13000),
    **dict.fromkeys(
        ["getDevice", "streamIsCapturing", "eventQuery", "streamQuery", "pointerGetMemoryType"], lambda *arguments: 0
    ),
    **dict.fromkeys(
        [
            "setDevice",
            "_ensure_context",
            "eventRecord",
            "eventDestroy",
            "streamWaitEvent",
            "streamDestroy",
            "moduleUnload",
            "funcSetAttribute",
        ],
        lambda *arguments: None,
    ),
    "getDeviceCount": lambda *arguments: 1,
    "getDeviceProperties": lambda *arguments: {"name": b"a stand-in", "warpSize": 32},
    "deviceGetAttribute": lambda attribute, *rest: _ATTRIBUTES.get(attribute, 1024),
    "memGetInfo": lambda *arguments: (1 << 30, 1 << 30),
    "memcpy": _blocking_copy,
    "memcpyAsync": _copy,
    "memsetAsync": lambda pointer, value, size, *rest: ctypes.memset(pointer, value, size) and None,
    "launchKernel": _counting("launches"),
}


def _redirect(module):
    """Other Cython modules reach this one's functions through the capsules that they find when they are imported."""
    _python.PyCapsule_SetPointer.argtypes = ctypes.py_object, ctypes.c_void_p
    for name in _CALLS.keys() & module.__pyx_capi__.keys():
        capsule = module.__pyx_capi__[name]
        result, listed = re.search(r'"(.*?) ?\((.*)\)"', repr(capsule)).groups()
        arguments = [each.removesuffix(" __pyx_skip_dispatch") for each in listed.split(", ") if each != "void"]
        kinds = (_TYPES.get(each.replace("cudaMemcpyKind", "int"), ctypes.c_ssize_t) for each in (result, *arguments))
        _kept.append(ctypes.PYFUNCTYPE(*kinds)(_CALLS[name]))
        _python.PyCapsule_SetPointer(capsule, ctypes.cast(_kept[-1], ctypes.c_void_p))
        setattr(module, name, _CALLS[name])


class _Plan:
    def __init__(self, *sizes, **options):
        counts["fft_plans"] += 1
        self.gpus, self.work_area, self.sizes = None, None, sizes

    def get_output_array(self, values):
        return sys.modules["cupy"].empty(values.shape, values.dtype)

    fft = _counting("launches")


def _library(name, **members):
    """A module whose constants are all different numbers, and whose other functions count as a launch."""

    def missing(member):
        if member.startswith("__"):
            raise AttributeError(member)
        return vars(module).setdefault(member, next(_handles) if member.isupper() else _counting("launches", gives=1))

    parent, _, own = name.rpartition(".")
    module = sys.modules[name] = types.ModuleType(name)
    setattr(sys.modules[parent], own, module)
    vars(module).update(members, __getattr__=missing)


def install():
    from cupy_backends.cuda.api import driver, runtime

    assert "cupy" not in sys.modules
    _redirect(runtime)
    _redirect(driver)
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB, like Thrust, has a CUDA runtime of its own
    import cupy

    cupy.cuda.thrust.sort = cupy.cuda.thrust.argsort = _counting("launches")
    idle = dict.fromkeys(["create", "destroy", "setStream", "getPointerMode", "setPointerMode"], _counting(gives=1))
    _library("cupy_backends.cuda.libs.cublas", **idle)
    _library("cupy_backends.cuda.libs.cusolver", **idle)
    _library("cupy.cuda.cufft", Plan1d=_Plan, PlanNd=type("PlanNd", (), {}), get_current_plan=lambda: None)

    def not_compiled(*arguments, **options):  # CuPy's own kernels would take minutes; test_compile.py has ours
        module = cupy.cuda.function.Module()
        module.load(b"")
        return module

    cupy.cuda.compiler._compile_module_with_cache = not_compiled
