/* The terms of the cost beside its references: prices, and squares of outputs. */
#include "problem.h"

/* One cost at one stage. */
typedef struct {
    int count; /* of its outputs; zero where it does not hold */
    const mpc_real *rows, *weight, *target;
} cost_stage;

MPC_INLINE cost_stage read_cost(const mpc_problem *p, int which, int k, int ahead)
{
    const mpc_shape shape = mpc_shape_of(mpc_qp_of(p));
    const mpc_cost cost = p->costs[which];
    const int set = shape.varying_weights ? k : 0, first = set * shape.outputs + cost.first;
    const cost_stage found = {.count =
                                  cost.ahead == ahead && p->counted[set * shape.costs + which] != 0 ? cost.count : 0,
                              .rows = p->output_rows + first * mpc_dims_of(mpc_qp_of(p)).sp,
                              .weight = p->output_weights + first * shape.outputs + cost.first,
                              .target = p->output_targets + k * shape.outputs + cost.first};
    return found;
}

MPC_API void mpc_add_cost_weights(const mpc_problem *p, int k, int ahead, mpc_real *W)
{
    const mpc_shape shape = mpc_shape_of(mpc_qp_of(p));
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    mpc_real *weighted = mpc_qp_of(p)->stage0;
    for (int which = 0; which < shape.costs; which++) {
        const cost_stage cost = read_cost(p, which, k, ahead);
        for (int i = 0; i < cost.count; i++) {
            mpc_matvec(n.s, cost.count, cost.rows, cost.weight + i * shape.outputs, NULL, weighted);
            for (int j = 0; j < (ahead ? n.x : n.s); j++)
                mpc_axpy(n.sp, cost.rows[i * n.sp + j], weighted, W + j * n.sp);
        }
    }
}

MPC_API mpc_real mpc_evaluate_costs(const mpc_problem *p, int k, int ahead, const mpc_real *stage, mpc_real *g)
{
    const mpc_shape shape = mpc_shape_of(mpc_qp_of(p));
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    mpc_real value = 0;
    for (int a = ahead ? 0 : n.z; a < (ahead ? n.x : n.s) && shape.prices; a++) {
        const mpc_real price = p->prices[(k + ahead) * n.sp + a];
        value += price * stage[a];
        if (g) g[a] += price;
    }
    for (int which = 0; which < shape.costs; which++) {
        const cost_stage cost = read_cost(p, which, k, ahead);
        for (int i = 0; i < cost.count; i++) p->errors[i] = mpc_dot(n.s, cost.rows + i * n.sp, stage) - cost.target[i];
        for (int i = 0; i < cost.count; i++) {
            mpc_real pull = 0;
            for (int j = 0; j < cost.count; j++) pull += cost.weight[i * shape.outputs + j] * p->errors[j];
            value += pull * p->errors[i] / 2;
            if (g) mpc_axpy(n.s, pull, cost.rows + i * n.sp, g);
        }
    }
    return value;
}

/* Each stage of an infinite tail is the last one again, and the first has the costs of x_N. */
static void fill_tail_gradient(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    mpc_copy(n.sp, qp->gradient + n.N * n.sp, qp->tail_gradient);
    mpc_zero(n.sp, qp->gradient + n.N * n.sp);
    mpc_last_reference(p, qp->stage0);
    mpc_evaluate_costs(p, n.N - 1, 0, qp->stage0, qp->tail_gradient);
}

MPC_API void mpc_fill_gradient(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    if (mpc_shape_of(qp).costs || mpc_shape_of(qp).rests) mpc_zero(n.trajectory, qp->gradient);
    else mpc_copy(n.trajectory, p->prices, qp->gradient);
    for (int k = 0; k < n.N && mpc_shape_of(qp).costs; k++) {
        for (int ahead = 0, at = k * n.sp; ahead < 2; ahead++, at += n.sp)
            mpc_evaluate_costs(p, k, ahead, p->target + at, qp->gradient + at);
    }
    if (mpc_shape_of(qp).rests) mpc_evaluate_end(p, qp->gradient + (n.N - 1) * n.sp);
    if (mpc_shape_of(qp).infinite) fill_tail_gradient(p);
}
