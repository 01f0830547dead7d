/* Lays a planner's arrays out in the caller's block. */
#include "steps.h"

typedef struct {
    mpc_real *block; /* NULL to measure only */
    size_t used;
} nl_arena;

/* Vector kernels run one register past the end. */
static mpc_real *nl_take(nl_arena *a, size_t count)
{
    mpc_real *place = a->block ? a->block + a->used : NULL;
    a->used += (count + 2 * MPC_OVERRUN) / 2 * 2; /* even, so that doubles among floats stay aligned */
    return place;
}

static mpc_io *nl_take_io(nl_arena *a, size_t count)
{
    return (mpc_io *)(void *)nl_take(a, count * (sizeof(mpc_io) / sizeof(mpc_real)));
}

static size_t nl_lay_out(mpc_planner *p, mpc_shape shape, int method, mpc_real *block)
{
    const mpc_dims n = mpc_measure_shape(shape);
    const size_t outputs = (size_t)mpc_more(n.x, n.rows), blocks = (size_t)n.trajectory * (size_t)n.s;
    mpc_real **const trajectories[] = {&p->now.plan,     &p->now.defect,     &p->now.gradient, &p->trial.plan,
                                       &p->trial.defect, &p->trial.gradient, &p->step,         &p->correction,
                                       &p->slope,        &p->costate,        &p->best,         &p->scratch};
    mpc_real **const row_arrays[] = {&p->now.y, &p->trial.y,  &p->offset,     &p->multiplier,
                                     &p->force, &p->firmness, &p->stiffening, &p->dy};
    nl_arena a = {.block = block, .used = 0};

    for (size_t i = 0; i < sizeof trajectories / sizeof *trajectories; i++)
        *trajectories[i] = nl_take(&a, (size_t)n.trajectory);
    for (size_t i = 0; i < sizeof row_arrays / sizeof *row_arrays; i++)
        *row_arrays[i] = nl_take(&a, (size_t)n.all_rows);
    p->weights.W = nl_take(&a, blocks - (size_t)nl_block(n));
    p->curvature = nl_take(&a, blocks);
    p->defect_price = nl_take(&a, (size_t)n.sp);
    p->row_price = nl_take(&a, (size_t)n.rp);
    p->pairs = nl_take(&a, method == MPC_ALM ? (2 * NL_PAIRS + 3) * (size_t)mpc_pad(n.all_inputs) : 0);
    p->argument = nl_take_io(&a, (size_t)n.s);
    p->value = nl_take_io(&a, outputs);
    p->jacobian = nl_take_io(&a, outputs * (size_t)n.s);
    p->spare = nl_take_io(&a, 2 * outputs);
    return a.used;
}

MPC_API size_t mpc_planner_length(const mpc_shape *shape, int method)
{
    mpc_planner p;
    return nl_lay_out(&p, *shape, method, NULL);
}

MPC_API size_t mpc_planner_bytes(const mpc_shape *shape, int method)
{
    return sizeof(mpc_planner) + mpc_planner_length(shape, method) * sizeof(mpc_real);
}

MPC_API void nl_start(mpc_planner *p, const mpc_problem *problem, const mpc_planner_options *options, mpc_real *block)
{
    p->problem = problem;
    p->weights.terminal = problem->Qf;
    p->options = *options;
    p->fault.function = -1;
    problem->live->news |= MPC_NEW_HESSIAN | MPC_NEW_TAIL; /* this planner has not read them */
    nl_lay_out(p, mpc_shape_of(mpc_qp_of(problem)), options->method, block);
}

MPC_API mpc_planner *mpc_planner_create(const mpc_problem *problem, const mpc_planner_options *options, void *memory)
{
    mpc_planner *p = (mpc_planner *)memory;
    const mpc_shape shape = mpc_shape_of(mpc_qp_of(problem));
    memset(memory, 0, mpc_planner_bytes(&shape, options->method));
    nl_start(p, problem, options, (mpc_real *)(void *)(p + 1));
    return p;
}

MPC_API void mpc_planner_use(mpc_planner *p, const mpc_function *functions, int count)
{
    p->functions = functions;
    p->function_count = count;
}
