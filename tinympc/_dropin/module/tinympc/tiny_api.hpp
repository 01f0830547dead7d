/* The published package's calls on tiny_solver. Each returns 0, or else 1. None uses the heap. */
#pragma once

#include <stdio.h>
#if __STDC_HOSTED__ && !defined(__arm__)
#include <iostream> /* which programs for the published header take for granted */
#endif

#include "admm.hpp"

extern "C" {

/* The input to apply is the first column of solution->u. It keeps its bounds even if the step is not solved. */
int tiny_solve(TinySolver *solver);

int tiny_update_settings(TinySettings *settings, tinytype abs_pri_tol, tinytype abs_dua_tol, int max_iter,
                         int check_termination, int en_state_bound, int en_input_bound);
int tiny_set_default_settings(TinySettings *settings);
}

/* These take any matrix or expression. One of the wrong size changes nothing. */
extern "C++" {

template <class Into, class From> int tiny_copy(Into &into, int columns, const From &from)
{
    if (from.rows() != into.rows() || from.cols() != columns) return 1;
    for (int k = 0; k < columns; k++)
        for (int i = 0; i < into.rows(); i++) into(i, k) = from(i, k);
    return 0;
}

template <class From> int tiny_set_x0(TinySolver *solver, const From &x0) { return tiny_copy(solver->work->x, 1, x0); }

template <class From> int tiny_set_x_ref(TinySolver *solver, const From &x_ref)
{
    return tiny_copy(solver->work->Xref, TINY_KNOTS, x_ref);
}

template <class From> int tiny_set_u_ref(TinySolver *solver, const From &u_ref)
{
    return tiny_copy(solver->work->Uref, TINY_KNOTS - 1, u_ref);
}

template <class A, class B, class C, class D>
int tiny_set_bound_constraints(TinySolver *solver, const A &x_min, const B &x_max, const C &u_min, const D &u_max)
{
    tinyStates x[2];
    tinyInputs u[2];
    if (tiny_copy(x[0], TINY_KNOTS, x_min) || tiny_copy(x[1], TINY_KNOTS, x_max)) return 1;
    if (tiny_copy(u[0], TINY_KNOTS - 1, u_min) || tiny_copy(u[1], TINY_KNOTS - 1, u_max)) return 1;
    solver->work->x_min = x[0];
    solver->work->x_max = x[1];
    solver->work->u_min = u[0];
    solver->work->u_max = u[1];
    return 0;
}
}
