/* A matrix as an mpc_call. */
#ifndef MPC_MHE_LINEAR_H
#define MPC_MHE_LINEAR_H

#include "../nonlinear/types.h"

/* The context is its rows, nx and nu, and then the matrix (rows, nx + nu), row-major. */
static MPC_UNUSED int mhe_linear(const void *context, const mpc_evaluation *e)
{
    const mpc_io *table = (const mpc_io *)context, *row = table + 3;
    const int rows = (int)table[0], nx = (int)table[1], columns = nx + (int)table[2];
    for (int i = 0; i < rows; i++, row += columns) {
        mpc_io sum = 0;
        for (int j = 0; j < columns; j++) {
            sum += row[j] * (j < nx ? e->x[j] : e->u[j - nx]);
            if (e->jacobian) e->jacobian[i * columns + j] = row[j];
        }
        e->value[i] = sum;
    }
    return 0;
}

#endif
