/* Passes a TinySolver to the controller, and its plan back. A matrix's columns are the controller's stages. */
#include <float.h>
#include <limits.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* A copy with names of its own, so that a build may list controller.c too. */
namespace generated
{
typedef double controller_real;
#define CONTROLLER_GENERATED_H
#include "../controller.c"
} // namespace generated

#include "admm.hpp"

enum { STEPS = TINY_KNOTS - 1, TINY_SOLVED = 1, TINY_UNSOLVED = 11 };

static int set_bounds(int (*setter)(const double *, const double *), int on, int count, const double *lower,
                      const double *upper)
{
    const double none = 1e17;
    static double low[STEPS * (TINY_NX + TINY_NU)], high[STEPS * (TINY_NX + TINY_NU)];
    for (int i = 0; i < count; i++) {
        low[i] = !on || lower[i] <= -none ? -HUGE_VAL : lower[i];
        high[i] = !on || upper[i] >= none ? HUGE_VAL : upper[i];
    }
    return setter(low, high);
}

/* Where a step has no plan, its safe input is held. */
static void hold(TinyWorkspace *work)
{
    for (int k = 0; k < STEPS; k++) {
        for (int j = 0; j < TINY_NU; j++) work->u(j, k) = work->u(j, 0);
        for (int i = 0; i < TINY_NX; i++) {
            double next = work->fdyn(i);
            for (int j = 0; j < TINY_NX; j++) next += work->Adyn(i, j) * work->x(j, k);
            for (int j = 0; j < TINY_NU; j++) next += work->Bdyn(i, j) * work->u(j, k);
            work->x(i, k + 1) = next;
        }
    }
}

int solve(TinySolver *solver)
{
    using namespace generated;
    TinyWorkspace *work = solver->work;
    const int refused = set_bounds(controller_set_x_bounds_trajectory, solver->settings->en_state_bound,
                                   STEPS * TINY_NX, &work->x_min(0, 1), &work->x_max(0, 1)) |
                        set_bounds(controller_set_u_bounds_trajectory, solver->settings->en_input_bound,
                                   STEPS * TINY_NU, work->u_min.data(), work->u_max.data());
    controller_set_x_ref_trajectory(&work->Xref(0, 1));
    controller_set_u_ref_trajectory(work->Uref.data());
    const int solved = controller_step(work->x.data(), work->u.data()) == 0 && !refused;
    if (controller_get_plan(work->x.data(), work->u.data())) hold(work);

    work->status = solved ? TINY_SOLVED : TINY_UNSOLVED;
    solver->solution->iter = work->iter = controller_get_iterations();
    solver->solution->solved = solved;
    solver->solution->x = work->x;
    solver->solution->u = work->u;
    return !solved;
}
