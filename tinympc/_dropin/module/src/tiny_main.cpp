/* One step of the controller. This file is yours to change: generating again then leaves it alone. */
#include <stdio.h>

#include <tinympc/tiny_api.hpp>
#include <tinympc/tiny_data.hpp>

int main()
{
    const int failed = tiny_solve(&tiny_solver);
    printf("%s after %d iterations. The input:", failed ? "Not solved" : "Solved", tiny_solver.solution->iter);
    for (int j = 0; j < tiny_solver.work->nu; j++) printf(" %g", tiny_solver.solution->u(j, 0));
    printf("\n");
    return failed;
}
