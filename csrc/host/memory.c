/* Reads each struct's list of arrays, and the table of fields. */
#include "memory.h"

#define HAS(part) ((features & MPC_WITH_##part) == MPC_WITH_##part)
#define SLOT(path) ((int)offsetof(mpc_problem, path))

static int index_of(const mpc_array *arrays, int slot)
{
    int i = 0;
    while (arrays[i].slot != slot && arrays[i].edit_slot != slot) i++;
    return i;
}

/* Puts one array `offset` entries into another, which grows if need be. */
static void overlay(mpc_array *arrays, int guest_slot, int host_slot, int offset)
{
    mpc_array *guest = arrays + index_of(arrays, guest_slot), *host = arrays + index_of(arrays, host_slot);
    guest->host = (int)(host - arrays);
    guest->offset = offset;
    if (guest->count > 0) host->count = fmax(host->count, offset + guest->count);
}

#define SHARE(guest, host, offset) overlay(arrays, SLOT(guest), SLOT(host), offset)
#define ITERATE solver.iterate
#define FACTOR ITERATE.factor
#define QP FACTOR.qp
#define ADMM solver.admm.split

/* Likewise, at the end of those before it. Returns where it ends. */
static int stack(mpc_array *arrays, int guest_slot, int host_slot, int offset)
{
    const double count = arrays[index_of(arrays, guest_slot)].count;
    overlay(arrays, guest_slot, host_slot, offset);
    return count > 0 ? offset + mpc_pad((int)count) + MPC_OVERRUN : offset;
}

#define STACK(guest, host, offset) stack(arrays, SLOT(guest), SLOT(host), offset)

/* Without a plan to keep, most of a solve's arrays are dead by the time that the next is written. The interior-point
 * method needs its plan, a step and that step's rows at once. */
static void share_without_plan(mpc_array *arrays, mpc_dims n, int admm, int interior)
{
    const int step = interior ? n.trajectory : 0;
    SHARE(QP.origin, target, 0);
    SHARE(QP.constant, c, 0);
    SHARE(QP.offset, shift, 0);
    SHARE(QP.start, FACTOR.free, 0);
    SHARE(QP.drift, FACTOR.free, step);
    SHARE(QP.bias, FACTOR.y_free, 0);
    SHARE(FACTOR.adjoint, FACTOR.free, step);
    SHARE(ITERATE.low, FACTOR.free, n.sp); /* the first stage is the answer */
    SHARE(ITERATE.high, FACTOR.free, n.sp + n.all_rows);
    SHARE(ITERATE.y, FACTOR.free, mpc_more(n.sp + 2 * n.all_rows, 2 * step));
    if (!admm) return;
    SHARE(ADMM.v, ITERATE.last_y, 0);
    SHARE(ADMM.z, ITERATE.lambda, 0);
    SHARE(ADMM.multiplier, FACTOR.free, n.sp + 2 * n.all_rows);
}

/* Either method starts afresh after the other, so the interior point's arrays lie on the active set's. */
static void share_with_interior(mpc_array *arrays, int capacity, int planned)
{
#define J solver.active_set.J
    int end = mpc_triangle(capacity) + MPC_OVERRUN;
    end = STACK(solver.active_set.multiplier, J, end);
    end = STACK(solver.active_set.coupling, J, end);
    end = STACK(solver.active_set.direction, J, end);
    end = STACK(solver.active_set.carry, J, end);
    end = STACK(solver.active_set.remainder, J, end);
    if (planned) STACK(solver.active_set.responses, J, end); /* which last no longer than its factor does */
    end = STACK(ITERATE.last_lambda, J, 0);
#define STACK_INTERIOR(type, name, length, needed, life) end = STACK(solver.interior.name, J, end);
    MPC_INTERIOR_ARRAYS(STACK_INTERIOR, STACK_INTERIOR)
#undef J
}

static void share(mpc_array *arrays, mpc_shape shape, int planned, long features)
{
    const int admm = mpc_lists(shape, MPC_ADMM);
    if (admm) SHARE(ITERATE.usual_gains, solver.admm.cached, 0);
    else SHARE(ITERATE.usual_gains, FACTOR.gains, 0);
    if (!shape.costs) SHARE(QP.tail_cost, QP.terminal, 0);
    if (!planned) {
        overlay(arrays, SLOT(Qf), shape.costs ? SLOT(QP.tail_cost) : SLOT(QP.terminal), 0);
        SHARE(softness, QP.softness, 0);
    }
    if (!HAS(HOST) && !MPC_NARROWS && !MPC_BATCHES) SHARE(room, FACTOR.matrix0, 0);
    if (!HAS(HOST) && !MPC_BATCHES && shape.span && shape.capacity)
        share_with_interior(arrays, shape.capacity, planned);
    if (!HAS(EACH_F)) SHARE(QP.F, FACTOR.matrix4, 0);
    if (!HAS(EACH_STAGE) && !shape.cones) SHARE(QP.W, FACTOR.matrix3, 0);
    if (!HAS(PLAN)) {
        share_without_plan(arrays, mpc_measure_shape(shape), admm, shape.span);
        return;
    }
    /* No two methods run at once, and a report comes after them. */
#define SHARE_SPLITTING(type, name, length, needed, life) SHARE(solver.newton.split.name, ADMM.name, 0);
    MPC_PENALTY_ARRAYS(SHARE_SPLITTING, SHARE_SPLITTING)
    SHARE(plan, solver.newton.step, 0);
    SHARE(values, solver.newton.trial, 0);
}

/* A field that can change makes its storage an array that is written, and that starts from the stated values. */
static void store_field(mpc_array *arrays, int slot)
{
    mpc_array *storage = arrays + index_of(arrays, slot);
    storage->life |= MPC_WORKING | MPC_SEEDED;
    if (storage->host >= 0) arrays[storage->host].life |= MPC_WORKING | MPC_SEEDED;
}

static mpc_array *list_array(mpc_array *array, const char *name, const char *type, size_t size, int slot, double count,
                             int life)
{
    const mpc_array listed = {.name = name,
                              .type = type,
                              .count = count,
                              .entry_size = (int)size,
                              .slot = slot,
                              .edit_slot = slot,
                              .life = life,
                              .host = -1};
    *array = listed;
    return array + 1;
}

MPC_API int mpc_list_arrays(mpc_shape shape, int planned, long features, int settled, mpc_array *arrays)
{
    /* The words of those lists. */
    const mpc_dims n = mpc_measure_shape(shape);
    const double N = n.N, models = shape.varying_model ? N : 1, weights = shape.varying_weights ? N : 1;
    const double stated_sets = shape.varying_rows ? N : 1, row_sets = mpc_rows_vary(shape) ? N : 1;
    const double bounds = HAS(STAGE_BOUNDS) ? n.all_rows : n.rp, wider = mpc_more(mpc_more(n.x, n.u), shape.outputs);
    const int capacity = shape.capacity, active = capacity > 0, admm = mpc_lists(shape, MPC_ADMM);
    const int newton = mpc_lists(shape, MPC_NEWTON) || HAS(HOST),
              interior = shape.span > 0; /* derivatives use the first */
    const int has_prices = shape.prices || HAS(PRICED), decides = shape.rules > 0;
    const int weighs = HAS(REPORTS) && shape.costs; /* by the weights as stated */
    const int may_slide = HAS(TABLES) && mpc_may_slide(shape), closes_loop = HAS(TABLES) && mpc_closes_loop(n);
    const int queues = active && HAS(HOST) && mpc_queues_rows(n);
    mpc_array *next = arrays;

#define QUOTED(path) #path
#define PATH_OF(path) QUOTED(path)
#define LIST(type, name, length, needed, life) \
    next = list_array(next, PATH_OF(PART(name)), #type, sizeof(type), SLOT(PART(name)), (needed) ? (length) : 0, life);
#define LIST_KEPT(type, name, length, needed, life) \
    LIST(type, name, length, needed, life) next[-1].edit_slot = SLOT(PART(edit_##name));
#define PART(name) QP.name
    MPC_QP_ARRAYS(LIST, LIST_KEPT)
#undef PART
#define PART(name) FACTOR.name
    MPC_FACTOR_ARRAYS(LIST, LIST_KEPT)
#undef PART
#define PART(name) ITERATE.name
    MPC_ITERATE_ARRAYS(LIST, LIST_KEPT)
#undef PART
#define PART(name) solver.active_set.name
    MPC_ACTIVE_SET_ARRAYS(LIST, LIST_KEPT)
#undef PART
#define PART(name) ADMM.name
    MPC_PENALTY_ARRAYS(LIST, LIST_KEPT)
#undef PART
#define PART(name) solver.admm.name
    MPC_ADMM_ARRAYS(LIST, LIST_KEPT)
#undef PART
#define PART(name) solver.newton.split.name
    if (HAS(PLAN)) { /* which Newton's method needs */
        MPC_PENALTY_ARRAYS(LIST, LIST_KEPT)
    }
#undef PART
#define PART(name) solver.newton.name
    MPC_NEWTON_ARRAYS(LIST, LIST_KEPT)
#undef PART
#define PART(name) solver.interior.name
    MPC_INTERIOR_ARRAYS(LIST, LIST_KEPT)
#undef PART
#define PART(name) solver.name
    MPC_SOLVER_ARRAYS(LIST, LIST_KEPT)
#undef PART
#define PART(name) decisions.name
    MPC_DECISION_ARRAYS(LIST, LIST_KEPT)
#undef PART
#define PART(name) name
    MPC_PROBLEM_ARRAYS(LIST, LIST_KEPT)
#undef PART

    share(arrays, shape, planned, features);
#define STORAGE(array, offset, between_stages, between_rows) SLOT(array)
#define STORE(name, height, width, stages, check, fill, lifetime, outdates, storage) \
    if (HAS(lifetime)) store_field(arrays, storage);
    MPC_FIELDS(STORE)
    for (mpc_array *array = arrays; array < next; array++)
        if (array->life & mpc_may_get_dirty(features)) array->life |= MPC_WORKING;
    return (int)(next - arrays);
}

#undef STORAGE
#undef QP
