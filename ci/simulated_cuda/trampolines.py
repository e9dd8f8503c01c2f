"""Routing CuPy's calls of the CUDA runtime to Python functions.

Cython modules reach one another through the capsules in `__pyx_capi__`. Each is swapped for a C
function of the same signature that calls a hook.
"""

import ctypes
import sysconfig

from cupy_backends.cuda.api import driver, runtime

from simulated_cuda import compiler

_TEMPLATE = """
extern "C" {{
PyObject* hook_{name};
{result} call_{name}({parameters}) {{
  PyObject *type, *error, *traceback;  // A destructor may call while an error is on its way up.
  PyErr_Fetch(&type, &error, &traceback);
  PyObject* returned = PyObject_CallFunction(hook_{name}, "({form})"{values});
  if (type) PyErr_Restore(type, error, traceback);
  {ending}
}}
}}
"""
_AS_NUMBER = """if (!returned) return {failure};
  long long number = PyLong_AsLongLong(returned);
  Py_DECREF(returned);
  return number;"""


def _source(name, signature):
    result, listed = signature[:-1].split("(")
    types = [
        t
        for t in listed.split(", ")
        if t != "void" and "__pyx_skip" not in t and "__pyx_opt" not in t
    ]
    failure = -1 if result.strip() == "int" else 0
    return _TEMPLATE.format(
        name=name,
        result="PyObject*" if "*" in result else result,
        parameters=", ".join(f"{kind} a{i}" for i, kind in enumerate(types)),
        form="".join("O" if "*" in kind else "L" for kind in types),
        values="".join(f", {'(long long)' * ('*' not in t)}a{i}" for i, t in enumerate(types)),
        ending="return returned;" if "*" in result else _AS_NUMBER.format(failure=failure),
    )


def install(hooks):
    swaps = [
        (module, name, repr(module.__pyx_capi__[name]).split('"')[1].encode())
        for module in (runtime, driver)
        for name in sorted(hooks.keys() & module.__pyx_capi__.keys())
    ]
    source = "#include <Python.h>\n" + "".join(_source(name, s.decode()) for _, name, s in swaps)
    library = ctypes.PyDLL(compiler.library(source, "-I" + sysconfig.get_paths()["include"]))
    capsule = ctypes.pythonapi.PyCapsule_New
    capsule.restype = ctypes.py_object
    capsule.argtypes = [ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p]
    for module, name, signature in swaps:
        ctypes.py_object.in_dll(library, f"hook_{name}").value = hooks[name]
        address = ctypes.cast(getattr(library, f"call_{name}"), ctypes.c_void_p)
        module.__pyx_capi__[name] = capsule(address, signature, None)
        setattr(module, name, hooks[name])
    # C holds the hooks and the signatures from now on, even while Python shuts down.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((swaps, dict(hooks))))
