/* The Python module tinympcgen, which has TinyMPC's loop on this controller. It is C as well as C++. */
#define PY_SSIZE_T_CLEAN
#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <Python.h>
#include <math.h>
#include <numpy/arrayobject.h>

#include "controller.h"
#include "tinympc/problem.h"
#if TINY_HAS_RELAXED
#include "relaxed.h"
#endif

enum { NX = CONTROLLER_NX, NU = CONTROLLER_NU, STEPS = CONTROLLER_HORIZON };

static double state[] = TINY_X0;

/* Reads a vector, or a matrix (size, columns), into a row for each column. Returns 0 with an exception set if not. */
static int read_columns(const char *name, PyObject *value, int size, int columns, double *rows)
{
    PyArrayObject *array = (PyArrayObject *)PyArray_FROM_OTF(value, NPY_DOUBLE, NPY_ARRAY_IN_FARRAY);
    if (!array) return 0;
    const int rank = PyArray_NDIM(array);
    const npy_intp given = rank == 2 ? PyArray_DIM(array, 1) : 1;
    int good = (rank == 1 || rank == 2) && PyArray_DIM(array, 0) == size && (given == 1 || given == columns);
    if (!good && columns == 1) PyErr_Format(PyExc_ValueError, "%s has the wrong shape; expected (%d,).", name, size);
    else if (!good)
        PyErr_Format(PyExc_ValueError,
                     "%s has the wrong shape; expected (%d,), or (%d, %d) with time along the columns.", name, size,
                     size, columns);

    const double *entries = (const double *)PyArray_DATA(array);
    for (int i = 0; good && i < size * given; i++) {
        good = isfinite(entries[i]) != 0;
        if (!good) PyErr_Format(PyExc_ValueError, "%s has a NaN or an infinity; every entry must be finite.", name);
    }
    for (int k = 0; good && k < columns; k++)
        memcpy(rows + k * size, entries + (given > 1 ? k * size : 0), (size_t)size * sizeof(double));
    Py_DECREF(array);
    return good;
}

static PyObject *set_x0(PyObject *Py_UNUSED(module), PyObject *value)
{
    if (!read_columns("x0", value, NX, 1, state)) return NULL;
    Py_RETURN_NONE;
}

static PyObject *set_x_ref(PyObject *Py_UNUSED(module), PyObject *value)
{
    static double knots[(STEPS + 1) * NX];
    if (!read_columns("x_ref", value, NX, STEPS + 1, knots)) return NULL;
    controller_set_x_ref_trajectory(knots + NX);
#if TINY_HAS_RELAXED
    relaxed_set_x_ref_trajectory(knots + NX);
#endif
    Py_RETURN_NONE;
}

static PyObject *set_u_ref(PyObject *Py_UNUSED(module), PyObject *value)
{
    static double stages[STEPS * NU];
    if (!read_columns("u_ref", value, NU, STEPS, stages)) return NULL;
    controller_set_u_ref_trajectory(stages);
#if TINY_HAS_RELAXED
    relaxed_set_u_ref_trajectory(stages);
#endif
    Py_RETURN_NONE;
}

/* Out: x (STEPS + 1, NX), u (STEPS, NU), u0 (NU) and the iterations. Returns the status. */
static int plan(double *x, double *u, double *u0, int *iterations)
{
    const int status = controller_step(state, u0);
    *iterations = controller_get_iterations();
#if TINY_HAS_RELAXED
    double second[NU];
    if (status != CONTROLLER_SOLVED && relaxed_step(state, second) == RELAXED_SOLVED) {
        memcpy(u0, second, sizeof second);
        *iterations += relaxed_get_iterations();
        relaxed_get_plan(x, u);
        return status;
    }
#endif
    if (controller_get_plan(x, u) == CONTROLLER_REFUSED) { /* only the first input is known */
        for (int i = 0; i < (STEPS + 1) * NX; i++) x[i] = i < NX ? state[i] : (double)NAN;
        for (int i = 0; i < STEPS * NU; i++) u[i] = i < NU ? u0[i] : (double)NAN;
    }
    return status;
}

static const char *status_name(int status)
{
    if (status == CONTROLLER_SOLVED) return "solved";
    return status == CONTROLLER_INFEASIBLE ? "infeasible" : status == CONTROLLER_MAX_ITER ? "max_iter" : "numerical";
}

static double *doubles(PyObject *array) { return (double *)PyArray_DATA((PyArrayObject *)array); }

static PyObject *solve(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(arguments))
{
    npy_intp states[] = {STEPS + 1, NX}, inputs[] = {STEPS, NU};
    PyObject *x = PyArray_SimpleNew(2, states, NPY_DOUBLE), *u = PyArray_SimpleNew(2, inputs, NPY_DOUBLE);
    PyObject *u0 = PyArray_SimpleNew(1, inputs + 1, NPY_DOUBLE), *result = NULL;
    if (x && u && u0) {
        int iterations;
        const int status = plan(doubles(x), doubles(u), doubles(u0), &iterations);
        result = Py_BuildValue("{sOsOsOsssi}", "states_all", x, "controls_all", u, "controls", u0, "status",
                               status_name(status), "iterations", iterations);
    }
    Py_XDECREF(x);
    Py_XDECREF(u);
    Py_XDECREF(u0);
    return result;
}

static PyMethodDef functions[] = {
    {"set_x0", set_x0, METH_O, "Set the state, (nx,), that solve starts from."},
    {"set_x_ref", set_x_ref, METH_O, "Set the state's reference: (nx,) or (nx, N)."},
    {"set_u_ref", set_u_ref, METH_O, "Set the input's reference: (nu,) or (nu, N - 1)."},
    {"solve", solve, METH_NOARGS, "Return a dict of controls, controls_all, states_all, status and iterations."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "tinympcgen", "A controller generated by tinympc.", -1, functions, NULL, NULL, NULL, NULL,
};

PyMODINIT_FUNC PyInit_tinympcgen(void)
{
    import_array();
    return PyModule_Create(&definition);
}
