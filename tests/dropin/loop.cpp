/* A program for the published package's generated code, in the ways that people write them. */
#include <iostream>

#include <tinympc/tiny_api.hpp>
#include <tinympc/tiny_data.hpp>

typedef Matrix<tinytype, 2, 1> State;
static IOFormat row(17, 0, " ", " ", "", "");

extern "C" {

int main()
{
    TinyWorkspace *work = tiny_solver.work;
    tinyVector x(work->nx);
    x << -1.8, 0.1;
    State goal = State::Zero();
    goal(0) = 1;
    tinytype push[] = {0.25};

    tiny_update_settings(tiny_solver.settings, 1e-3, 1e-3, 10, 1, 1, 1);
    if (tiny_set_x_ref(&tiny_solver, goal) == 0) return 2; /* it needs a column for each knot point */
    tiny_set_x_ref(&tiny_solver, goal.replicate(1, work->N));
    tiny_set_u_ref(&tiny_solver, tinyMatrix::Constant(work->nu, work->N - 1, 0.1));
    for (int k = 0; k < 8; k++) {
        if (k == 2) work->u_max = tinyMatrix::Constant(1, work->N - 1, 0.5);
        if (k == 4) work->x_max.row(0).setConstant(-1.5);
        if (k == 6) tiny_solver.settings->en_state_bound = 0;
        if (k == 7) work->Uref.col(0) = Map<Matrix<tinytype, 1, 1>>(push) * 2;
        if (k % 2) tiny_set_x0(&tiny_solver, x);
        else work->x.col(0) = x;
        work->y.setZero();
        std::cout << tiny_solve(&tiny_solver) << " " << tiny_solver.solution->u.format(row) << std::endl;
        x = work->Adyn * x + work->Bdyn * work->u.col(0);
    }
    tiny_solver.settings->en_state_bound = 1;
    tiny_set_x0(&tiny_solver, x - 3 * x / 3 + goal);
    std::cout << tiny_solve(&tiny_solver) << " " << work->u << std::endl;
    return tiny_solver.cache->rho != 5 || (work->x.block<2, 1>(0, 0) - goal).norm() > 1e-12;
}
}
