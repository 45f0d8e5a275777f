"""The part of CuPy that the back end calls, on the CPU, with kernels run by the harness.

It is for tests that need numbers. The real CuPy runs over stand_in.py, but computes nothing there.

It is as strict as CuPy where that matters: device and host arrays do not mix, a copy that does not block arrives only
when its event is waited for, kernels take contiguous arrays and sized scalars, and large shared memory must be asked
for. It counts the times that the host waits for the device.
"""

import contextlib
from types import ModuleType, SimpleNamespace

import array_api_strict as strict
import numpy as np
import scipy

from gpu_echo.backends.cupy_backend import CupyBackend
from gpu_echo.backends.standard import Backend
from tests.cuda import harness


class OutOfMemoryError(MemoryError):
    pass


def mock_backend(mode="fibres", edit=lambda code: code, shared_bytes=64 << 10, free_bytes=1 << 30):
    """A CupyBackend, and the state of its pretend GPU. `edit` may damage the kernels' source."""
    gpu = SimpleNamespace(syncs=0, launches=[], log=[], largest_allocation=np.inf)
    device = SimpleNamespace(
        id=0,
        compute_capability="75",
        attributes={
            "MaxSharedMemoryPerBlockOptin": shared_bytes,
            "MultiProcessorCount": 2,
            "SingleToDoublePrecisionPerfRatio": 2,
        },
        mem_info=(free_bytes, free_bytes),
        synchronize=lambda: None,
    )

    def unwrap(item):
        if isinstance(item, np.ndarray):
            raise TypeError("Unsupported type <class 'numpy.ndarray'>")
        if isinstance(item, list | tuple):
            return type(item)(map(unwrap, item))
        return item.host if isinstance(item, DeviceArray) else item

    def wrap(item):
        if isinstance(item, tuple):
            return tuple(map(wrap, item))
        return DeviceArray(np.asarray(item)) if isinstance(item, np.ndarray | np.generic) else item

    def on_device(function, waits=False):
        def call(*arguments, device=None, **options):
            gpu.syncs += waits
            return wrap(function(*unwrap(arguments), **{name: unwrap(value) for name, value in options.items()}))

        return call

    class Namespace:
        def __init__(self, module):
            self.module = module

        def __getattr__(self, name):
            found = getattr(self.module, name)
            if isinstance(found, ModuleType):
                return Namespace(found)
            # array-api-compat's clip assigns through a mask, whose length the host must learn.
            waits = name in ("nonzero", "clip")
            return found if isinstance(found, type) or not callable(found) else on_device(found, waits)

    class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
        __cuda_array_interface__ = None

        def __init__(self, host):
            if host.nbytes > gpu.largest_allocation and host.base is None:
                raise OutOfMemoryError(f"Out of memory allocating {host.nbytes:,} bytes")
            self.host, self.shape, self.dtype, self.ndim, self.device = host, host.shape, host.dtype, host.ndim, device

        def __array__(self, *arguments, **options):
            raise TypeError("Implicit conversion to a NumPy array is not allowed.")

        def __array_namespace__(self, api_version=None):
            return xp

        def __array_ufunc__(self, ufunc, method, *inputs, **options):
            return on_device(getattr(ufunc, method))(*inputs, **options)

        def __getitem__(self, index):
            return wrap(self.host[unwrap(index)])

        def __bool__(self):
            gpu.syncs += 1
            return bool(self.host)

        T = property(lambda self: wrap(self.host.T))
        mT = property(lambda self: wrap(self.host.mT))

        def any(self):
            return wrap(self.host.any())

        def astype(self, dtype, copy=True):
            return wrap(self.host.astype(dtype, copy=copy))

        def set(self, arr, stream=None):
            assert (arr.shape, arr.dtype) == (self.shape, self.dtype) and stream is not current
            gpu.log.append("upload")
            self.host[...] = arr

        def get(self, stream=None, out=None, blocking=True):
            if blocking:
                gpu.syncs += 1
                return self.host.copy()
            assert (out.shape, out.dtype) == (self.shape, self.dtype) and self.host.flags.c_contiguous
            stream.pending.append((out, self.host))
            return out

    class Stream(contextlib.nullcontext):
        def __init__(self, non_blocking=False):
            super().__init__()
            self.pending = []

        def wait_event(self, event):
            assert event.stream is not self

        def record(self):
            copies, self.pending = self.pending, []

            def synchronize():
                gpu.syncs += 1
                gpu.log.append("wait")
                for out, values in copies:
                    out[...] = values

            return SimpleNamespace(stream=self, synchronize=synchronize)

    class RawKernel:
        max_dynamic_shared_size_bytes = 48 << 10

        def __init__(self, program, name):
            self.program, self.name = program, name

        def __call__(self, grid, block, args, *, shared_mem=0):
            assert all(type(size) is int and size > 0 for size in (*grid, *block)) and type(args) is tuple
            assert len(block) == 1 and block[0] % 32 == 0 and block[0] <= 256
            assert shared_mem <= min(self.max_dynamic_shared_size_bytes, shared_bytes)
            assert all(isinstance(item, np.generic) or item.host.flags.c_contiguous for item in args)
            gpu.launches.append(self.name)
            harness.launch(self.program, self.name, grid, block, unwrap(args), shared_mem)

    def raw_module(*, code, options):
        return SimpleNamespace(get_function=lambda name: RawKernel(harness.build(edit(code), options, mode), name))

    def junk(shape, dtype):
        array = np.empty(shape, dtype)
        array.reshape(-1).view(np.uint8)[...] = 1 if array.dtype == bool else 0xFF
        return array

    class Device(contextlib.nullcontext):
        def __init__(self, number=0):
            super().__init__()
            vars(self).update(vars(device))

    xp, current = Namespace(np), Stream()
    plan_cache = SimpleNamespace(get_plan_cache=lambda: SimpleNamespace(clear=lambda: None))
    runtime = SimpleNamespace(getDeviceCount=lambda: 1, getDeviceProperties=lambda number: {"name": b"a mock GPU"})
    memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
    cupy = SimpleNamespace(
        __version__="0",
        ndarray=DeviceArray,
        RawModule=raw_module,
        asarray=lambda a, blocking=False: DeviceArray(np.array(a)),
        ascontiguousarray=xp.ascontiguousarray,
        empty=lambda shape, dtype: DeviceArray(junk(shape, dtype)),
        fft=SimpleNamespace(fft=xp.fft.fft, ifft=xp.fft.ifft, config=plan_cache),
        get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
        cuda=SimpleNamespace(
            Device=Device, Stream=Stream, get_current_stream=lambda: current, runtime=runtime, memory=memory
        ),
    )
    gpu.cupy, gpu.cupyx = cupy, SimpleNamespace(empty_pinned=junk, scipy=Namespace(scipy))
    return CupyBackend((cupy, gpu.cupyx, xp)), gpu


def backend_named(library):
    """Also "strict", and "cupy" on a pretend GPU."""
    return {"strict": Backend("strict", strict), "cupy": mock_backend()[0]}.get(library, library)
