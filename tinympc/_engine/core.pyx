# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False, freethreading_compatible=True
# cython: binding=False, embedsignature=True, embedsignature.format=clinic
"""Passes arrays to the C core, which checks their values. Private: it trusts the layouts that it is given."""

import os

import numpy as np

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc, PyMem_RawRealloc
from cpython.object cimport PyObject, PyObject_GenericSetAttr, PyTypeObject
from cpython.sequence cimport PySequence_Fast_ITEMS
from cpython.time cimport monotonic
from cpython.type cimport PyType_Modified
from libc.math cimport INFINITY, isnan
from libc.stdint cimport uint64_t
from libc.stdio cimport fflush
from libc.string cimport memcmp, memcpy, memset

from .native cimport *

from .._base.progress import SearchProgress
from .._solution import Residuals, Solution, Status

cdef extern from "Python.h":
    ctypedef object (*PyCFunction)(object, object)
    ctypedef struct PyMethodDef:
        const char *ml_name
        PyCFunction ml_meth
        int ml_flags
        const char *ml_doc
    enum:
        METH_FASTCALL, METH_KEYWORDS
    object PyDescr_NewMethod(PyTypeObject *, PyMethodDef *)

cnp.import_array()


cdef const mpc_engine *chosen_engine(str kernels):
    if kernels.startswith("float64"):  # and then the lanes to emulate
        return &mpc_double_2_engine if kernels.endswith("2") else &mpc_double_4_engine
    if kernels.startswith("float32"):
        return &mpc_float_4_engine if kernels.endswith("4") else &mpc_float_8_engine
    if kernels == "single":
        return mpc_single_engine()
    if "plain" in (kernels, os.environ.get("TINYMPC_KERNELS")):
        return mpc_plain_engine()
    return mpc_fastest_engine()


include "arrays.pxi"
include "forms.pxi"
include "fields.pxi"
include "slots.pxi"
include "turns.pxi"
include "watch.pxi"
include "workspace.pxi"
include "batch.pxi"
include "loop.pxi"
include "observer.pxi"
include "planner.pxi"
include "estimator.pxi"
