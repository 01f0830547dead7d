/* A step of an ordinary differential equation, with its exact sensitivities: by RK4, or where that would be unstable,
 * by the implicit Radau IIA method of order 3. A mesh is a count of substeps, negative for Radau's, or zero for none
 * yet. */
#ifndef MPC_INTEGRATE_H
#define MPC_INTEGRATE_H

#include <stddef.h>

#include "differences.h"

#define MPC_INTEGRATION_SPARE(nx, columns) (MPC_DIFFERENCE_SPARE(nx, columns) + (nx) * (4 * (nx) + 6 * (columns) + 11))

#define MPC_FINEST_MESH 256
#define MPC_STEP_ERROR ((mpc_io)3e-3) /* as a share of how far a state moves */
#define MPC_MOST_NEWTON_STEPS 25
#define MPC_EXPLODED MPC_BY_IO(1e50, 1e30) /* a state that the model is spared, lest it overflow and warn */

typedef struct {
    const mpc_function *f;
    const mpc_evaluation *given;
    int n, columns;
    mpc_io *x, *S; /* the state and its sensitivities (n, columns), which are NULL if they are not wanted */
    mpc_io *probe, *rates, *J, *work, *spare;
    int stop;
} mpc_flow;

/* Sets rates, and J if it is wanted, at x + change. */
static MPC_UNUSED void mpc_find_rates(mpc_flow *w, mpc_io share, const mpc_io *change, int wants_jacobian)
{
    const mpc_evaluation e = {
        .x = w->probe, .u = w->given->u, .p = w->given->p, .value = w->rates, .jacobian = wants_jacobian ? w->J : NULL};
    int sane = !w->stop;
    for (int i = 0; i < w->n; i++) {
        w->probe[i] = share != 0 ? w->x[i] + share * change[i] : w->x[i];
        sane &= MPC_IO(fabs)(w->probe[i]) < MPC_EXPLODED;
    }
    if (sane) w->stop = mpc_differentiate(w->f, w->n, w->n, w->columns, &e, w->spare);
    else w->rates[0] = (mpc_io)NAN;
}

/* out = J (S + share change, I), the rates' sensitivities, with rows `ld` apart. */
static MPC_UNUSED void mpc_chain(const mpc_flow *w, mpc_io share, const mpc_io *change, mpc_io *out, int ld)
{
    for (int i = 0; i < w->n; i++, out += ld) {
        const mpc_io *row = w->J + i * w->columns;
        for (int j = 0; j < w->columns; j++) out[j] = j < w->n ? 0 : row[j];
        for (int a = 0; a < w->n; a++) {
            const mpc_io *S = w->S + a * w->columns, *more = change + a * w->columns;
            for (int j = 0; j < w->columns && row[a] != 0; j++)
                out[j] += row[a] * (share != 0 ? S[j] + share * more[j] : S[j]);
        }
    }
}

static MPC_UNUSED void mpc_rk4_step(mpc_flow *w, mpc_io h)
{
    const int n = w->n, size = w->S ? n * w->columns : 0;
    mpc_io *total = w->work, *total_S = total + n, *last = total_S + size, *next = last + size;
    for (int i = 0; i < n + size; i++) total[i] = 0;
    for (int stage = 0; stage < 4; stage++) {
        const mpc_io ahead = stage == 0 ? 0 : stage == 3 ? h : h / 2, weight = stage % 3 ? 2 : 1;
        mpc_find_rates(w, ahead, w->rates, size);
        if (size) mpc_chain(w, ahead, last, next, w->columns);
        for (int i = 0; i < n; i++) total[i] += weight * w->rates[i];
        for (int i = 0; i < size; i++) total_S[i] += weight * (last[i] = next[i]);
    }
    for (int i = 0; i < n; i++) w->x[i] += h / 6 * total[i];
    for (int i = 0; i < size; i++) w->S[i] += h / 6 * total_S[i];
}

/* Gauss and Jordan's, on `rows` rows of `width` whose first columns are square. The rest become the solution. */
static MPC_UNUSED void mpc_eliminate(int rows, int width, mpc_io *M)
{
    for (int j = 0; j < rows; j++) {
        mpc_io *row = M + j * width, *best = row;
        for (mpc_io *other = row; other < M + rows * width; other += width)
            if (MPC_IO(fabs)(other[j]) > MPC_IO(fabs)(best[j])) best = other;
        const mpc_io inverse = 1 / best[j];
        for (int a = j; a < width; a++) {
            const mpc_io entry = best[a];
            best[a] = row[a];
            row[a] = entry * inverse;
        }
        for (mpc_io *other = M; other < M + rows * width; other += width) {
            const mpc_io share = other == row ? 0 : other[j];
            for (int a = j; a < width && share != 0; a++) other[a] -= share * row[a];
        }
    }
}

/* M = Newton's equations for the changes Z_i = h sum_j a_ij rates(x + Z_j), and then those of their sensitivities. */
static MPC_UNUSED void mpc_radau_equations(mpc_flow *w, mpc_io h, const mpc_io *Z, mpc_io *M, int width,
                                           mpc_io *chained)
{
    const mpc_io a[2][2] = {{5 * h / 12, -h / 12}, {3 * h / 4, h / 4}};
    const int n = w->n, more = width - 2 * n - 1;
    for (int i = 0; i < 2 * n; i++)
        for (int j = 0; j < width; j++) M[i * width + j] = j == 2 * n ? -Z[i] : j == i;
    for (int stage = 0; stage < 2; stage++) {
        mpc_find_rates(w, 1, Z + stage * n, 1);
        if (more) mpc_chain(w, 0, w->S, chained, more);
        for (int i = 0; i < 2 * n; i++) {
            const mpc_io share = a[i / n][stage];
            mpc_io *row = M + i * width;
            for (int j = 0; j < n; j++) row[stage * n + j] -= share * w->J[i % n * w->columns + j];
            row[2 * n] += share * w->rates[i % n];
            for (int j = 0; j < more; j++) row[2 * n + 1 + j] += share * chained[i % n * more + j];
        }
    }
}

static MPC_UNUSED void mpc_radau_step(mpc_flow *w, mpc_io h)
{
    const int n = w->n, more = w->S ? w->columns : 0, width = 2 * n + 1 + more;
    mpc_io *Z = w->work, *chained = Z + 2 * n, *M = chained + n * more;
    int settled = 0;
    for (int i = 0; i < 2 * n; i++) Z[i] = 0;
    for (int step = 0; step < MPC_MOST_NEWTON_STEPS && !settled && mpc_is_sound(2 * n, Z); step++) {
        mpc_io largest = 0;
        mpc_radau_equations(w, h, Z, M, width, chained);
        mpc_eliminate(2 * n, width, M);
        for (int i = 0; i < 2 * n; i++) {
            Z[i] += M[i * width + 2 * n];
            largest = MPC_IO(fmax)(largest, MPC_IO(fabs)(Z[i]));
        }
        settled = 1; /* what is left is then about the square of this */
        for (int i = 0; i < 2 * n; i++) {
            const mpc_io size = MPC_IO(fabs)(Z[i]) + MPC_IO(fabs)(w->x[i % n]) + largest / 1000;
            settled &= MPC_IO(fabs)(M[i * width + 2 * n]) <=
                       (MPC_BY_IO(1e-8, 3e-4) + (w->f->noise ? 100 * w->f->noise->share : 0)) * size;
        }
    }
    for (int i = 0; i < n; i++) {
        w->x[i] += settled ? Z[n + i] : (mpc_io)NAN;
        for (int j = 0; j < more; j++) w->S[i * more + j] += M[(n + i) * width + 2 * n + 1 + j];
    }
}

static MPC_UNUSED void mpc_flow_over(mpc_flow *w, int mesh, mpc_io *x, mpc_io *S)
{
    const int count = mesh < 0 ? -mesh : mesh;
    w->x = x;
    w->S = S;
    for (int i = 0; i < w->n; i++) {
        x[i] = w->given->x[i];
        for (int j = 0; j < w->columns && S; j++) S[i * w->columns + j] = i == j;
    }
    for (int step = 0; step < count && mpc_is_sound(w->n, x); step++) {
        if (mesh < 0) mpc_radau_step(w, w->f->dt / (mpc_io)count);
        else mpc_rk4_step(w, w->f->dt / (mpc_io)count);
    }
}

/* The mesh, made stable for the fastest mode at x. The trace of J^2 is the sum of the squares of the modes' rates; its
 * terms are taken without their signs, and do not depend on the units. */
static MPC_UNUSED int mpc_stable_mesh(mpc_flow *w, int mesh, mpc_io *x)
{
    const mpc_function *f = w->f;
    mpc_io squares = 0;
    if (mesh < 0 || f->scheme != MPC_ANY_SCHEME) return mesh;
    w->x = x;
    mpc_find_rates(w, 0, x, 1);
    for (int i = 0; i < w->n; i++)
        for (int j = 0; j < w->n; j++) squares += MPC_IO(fabs)(w->J[i * w->columns + j] * w->J[j * w->columns + i]);
    const mpc_io needed = f->dt * MPC_IO(sqrt)(squares);
    if (f->substeps) return needed > 2 * (mpc_io)mesh ? -mesh : mesh;
    if (needed > 8 && needed > (mpc_io)mesh) return -1;
    while (needed > (mpc_io)mesh) mesh *= 2;
    return mesh;
}

static MPC_UNUSED int mpc_agree(int n, const mpc_io *start, const mpc_io *coarse, const mpc_io *fine)
{
    mpc_io largest = 0;
    int agree = 1;
    for (int i = 0; i < n; i++) largest = MPC_IO(fmax)(largest, MPC_IO(fabs)(fine[i] - start[i]));
    for (int i = 0; i < n; i++) {
        const mpc_io size = MPC_IO(fabs)(fine[i] - start[i]) + (MPC_IO(fabs)(fine[i]) + largest) / 100;
        agree &= MPC_IO(fabs)(fine[i] - coarse[i]) <= MPC_STEP_ERROR * size;
    }
    return agree;
}

/* The first mesh from this one on that is stable, and that agrees with one twice as fine. */
static MPC_UNUSED int mpc_refined_mesh(mpc_flow *w, int mesh, mpc_io *coarse, mpc_io *fine)
{
    for (int i = 0; i < w->n; i++) coarse[i] = w->given->x[i];
    mesh = mpc_stable_mesh(w, mesh, coarse);
    if (w->f->substeps) return mesh;
    mpc_flow_over(w, mesh, coarse, NULL);
    while (mesh * mesh < MPC_FINEST_MESH * MPC_FINEST_MESH && !w->stop) {
        mpc_flow_over(w, 2 * mesh, fine, NULL);
        if (mpc_agree(w->n, w->given->x, coarse, fine)) break;
        for (int i = 0; i < w->n; i++) coarse[i] = fine[i];
        mesh *= 2;
        if (mesh == 32 && w->f->scheme == MPC_ANY_SCHEME)
            mpc_flow_over(w, mesh = -4, coarse, NULL); /* it turns stiff */
    }
    return mesh;
}

/* As an mpc_call, for a model whose own call gives the rates. On one mesh it is smooth, so a search keeps to one; where
 * it `refines`, it first makes that as fine as this step needs. Scratch: MPC_INTEGRATION_SPARE. */
static MPC_UNUSED int mpc_integrate(const mpc_function *f, int columns, const mpc_evaluation *e, int *mesh, int refines,
                                    mpc_io *spare)
{
    const int n = f->size;
    mpc_io *probe = spare + MPC_DIFFERENCE_SPARE(n, columns), *rates = probe + n, *fine = rates + n, *J = fine + n;
    mpc_flow w = {.f = f,
                  .given = e,
                  .n = n,
                  .columns = columns,
                  .x = NULL,
                  .S = NULL,
                  .probe = probe,
                  .rates = rates,
                  .J = J,
                  .work = J + n * columns,
                  .spare = spare,
                  .stop = 0};
    const int first = *mesh == 0;
    if (first) *mesh = (f->substeps ? f->substeps : 1) * (f->scheme == MPC_RADAU ? -1 : 1);
    if ((first || refines) && f->scheme != MPC_RK4) *mesh = mpc_refined_mesh(&w, *mesh, e->value, fine);
    mpc_flow_over(&w, *mesh, e->value, e->jacobian);
    if (e->jacobian && !mpc_is_sound(n * columns, e->jacobian)) e->value[0] = (mpc_io)NAN;
    return w.stop;
}

#endif
