/* Lays a planner's arrays out in the caller's block. */
#include "integrate.h"
#include "steps.h"

typedef struct {
    mpc_real *block; /* NULL to measure only */
    size_t used;
    size_t io_width; /* in reals. Firmware's is one, even where a host measures it */
} nl_arena;

/* Vector kernels run one register past the end. */
static mpc_real *nl_take(nl_arena *a, size_t count)
{
    mpc_real *place = a->block ? a->block + a->used : NULL;
    a->used += (count + 2 * MPC_OVERRUN) / 2 * 2; /* even, so that doubles among floats stay aligned */
    return place;
}

static mpc_io *nl_take_io(nl_arena *a, size_t count) { return (mpc_io *)(void *)nl_take(a, count * a->io_width); }

static size_t nl_lay_out(mpc_planner *p, mpc_shape shape, const mpc_planner_options *options, mpc_real *block)
{
    const mpc_dims n = mpc_measure_shape(shape);
    const size_t outputs = (size_t)mpc_more(mpc_more(n.x, n.rows), options->outputs),
                 blocks = (size_t)n.trajectory * (size_t)n.s;
    const size_t on_host = options->thrift == MPC_ON_HOST, curves = options->thrift != MPC_IN_LEAST_MEMORY;
    mpc_real **const trajectories[] = {&p->now.plan,     &p->now.defect,     &p->now.gradient, &p->trial.plan,
                                       &p->trial.defect, &p->trial.gradient, &p->step,         &p->correction,
                                       &p->slope,        &p->costate,        &p->best};
    mpc_real **const row_arrays[] = {&p->now.y,    &p->trial.y, &p->offset,     &p->lambda,
                                     &p->firmness, &p->dy,      &p->best_lambda};
    nl_arena a = {.block = block, .used = 0, .io_width = on_host ? sizeof(mpc_io) / sizeof(mpc_real) : 1};

    for (size_t i = 0; i < sizeof trajectories / sizeof *trajectories; i++)
        *trajectories[i] = nl_take(&a, (size_t)n.trajectory);
    for (size_t i = 0; i < sizeof row_arrays / sizeof *row_arrays; i++)
        *row_arrays[i] = nl_take(&a, (size_t)n.all_rows);
    p->scratch = nl_take(&a, curves * (size_t)n.trajectory);
    p->last_step = nl_take(&a, (size_t)n.all_inputs);
    p->shear = nl_take(&a, curves * (size_t)n.trajectory);
    p->estimate = nl_take(&a, on_host * (size_t)n.all_rows);
    p->stiffening = nl_take(&a, curves * (size_t)n.all_rows);
    p->tracking = nl_take(&a, (size_t)((on_host ? n.N : 1) * nl_block(n)));
    p->curvature = nl_take(&a, curves * blocks);
    p->diagonal = nl_take(&a, 2 * (size_t)n.sp);
    p->damper = nl_take(&a, (size_t)n.sp);
    p->row = nl_take(&a, (size_t)n.sp);
    p->slopes = nl_take_io(&a, (size_t)n.N * (size_t)options->slopes);
    p->defect_price = nl_take(&a, (size_t)n.sp);
    p->row_price = nl_take(&a, (size_t)n.rp);
    p->pairs = nl_take(&a, options->method == MPC_ALM ? (2 * NL_PAIRS + 3) * (size_t)mpc_pad(n.all_inputs) : 0);
    p->argument = nl_take_io(&a, (size_t)n.s);
    p->value = nl_take_io(&a, outputs);
    p->jacobian = nl_take_io(&a, outputs * (size_t)n.s);
    p->pull = nl_take(&a, outputs);
    p->value_weights = nl_take_io(&a, outputs);
    p->hessian = nl_take_io(&a, curves * (size_t)(n.s * n.s));
    p->spare =
        nl_take_io(&a, (on_host ? MPC_NOISE_SPARE(outputs, (size_t)n.s) : MPC_DIFFERENCE_SPARE(outputs, (size_t)n.s)) +
                           (size_t)(options->integrates * MPC_INTEGRATION_SPARE(n.x, n.x + n.u)));
    p->meshes = (int *)(void *)nl_take(&a, (size_t)(options->integrates * n.N));
    return a.used;
}

MPC_API size_t mpc_planner_length(const mpc_shape *shape, const mpc_planner_options *options)
{
    mpc_planner p = {.problem = NULL};
    return nl_lay_out(&p, *shape, options, NULL);
}

MPC_API size_t mpc_planner_bytes(const mpc_shape *shape, const mpc_planner_options *options)
{
    return sizeof(mpc_planner) + mpc_planner_length(shape, options) * sizeof(mpc_real);
}

MPC_API void nl_start(mpc_planner *p, const mpc_problem *problem, const mpc_planner_options *options, mpc_real *block)
{
    const mpc_qp *qp = mpc_qp_of(problem);
    const mpc_dims n = mpc_dims_of(qp);
    p->problem = problem;
    p->rows_at = -1;
    p->judged = 1;
    p->options = *options;
    p->tol = (mpc_real)options->tol;
    p->fault.function = -1;
    problem->live->dirty |= MPC_DIRTY_HESSIAN | MPC_DIRTY_TAIL | MPC_DIRTY_ROWS; /* this planner has not read them */
    nl_lay_out(p, mpc_shape_of(qp), options, block);
    if (!nl_has_curvature()) p->scratch = nl_factor(p)->adjoint;
    if (mpc_is_composed()) *qp->composer = nl_composer(p);
    for (int j = 0; j < n.u; j++) nl_factor(p)->edit_input_scale[j] = 1; /* until there is a model to measure */
    for (int k = 0; k < n.N; k++) /* firmware spends no flash on the model's first values */
        for (int j = 0; j < n.z - n.x; j++) MPC_EDIT(qp, Ft, mpc_Ft(qp, n, k))[(n.x + j) * n.sp + n.z + j] = 1;
}

MPC_API mpc_planner *mpc_planner_create(const mpc_problem *problem, const mpc_planner_options *options, void *memory)
{
    mpc_planner *p = (mpc_planner *)memory;
    const mpc_shape shape = mpc_shape_of(mpc_qp_of(problem));
    memset(memory, 0, mpc_planner_bytes(&shape, options));
    nl_start(p, problem, options, (mpc_real *)(void *)(p + 1));
    return p;
}

MPC_API void mpc_planner_use(mpc_planner *p, const mpc_functions *functions)
{
    p->functions = *functions;
    p->exact = 1;
    p->ready = 0;
    for (int i = 0; i < functions->count; i++) p->exact &= functions->list[i].differentiates > 1;
}
