/* Backward passes from a cost on one stage alone, which is what a row's response is. */
#include "../linalg/sizes.h"
#include "factor.h"

#define WIDE_STAGE 200 /* entries of the closed loop, from which passes are quicker side by side */

MPC_INLINE void close_sized(const mpc_factor *f, mpc_dims n, int last)
{
    for (int g = f->known->closed; g <= last; g++)
        mpc_close_stage(n.z, n.u, f->gains + g * n.gain, mpc_Ft(&f->qp, n, g + f->is->settled), f->matrix0,
                        f->closed + g * n.sp * n.z);
}

/* Works out `closed` for the gains of stages 0..last. */
static void close_loop(const mpc_factor *f, int last)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const int gain = mpc_more(last - f->is->settled, 0);
    if (f->known->closed > gain) return;
#define CLOSE(z, u) close_sized(f, mpc_dims_for(mpc_shape_of(&f->qp), z, u), gain)
    MPC_WITH_SMALL_SIZES(CLOSE, n)
#undef CLOSE
    f->known->closed = gain + 1;
}

MPC_INLINE const mpc_real *closed_at(const mpc_factor *f, mpc_dims n, int k)
{
    return f->closed + mpc_more(k - f->is->settled, 0) * n.sp * n.z;
}

MPC_INLINE void respond_sized(const mpc_factor *f, mpc_dims n, mpc_impulse impulse)
{
    mpc_real *p = f->qp.stage0, *next = f->qp.stage1;
    const mpc_real *gain = mpc_gain(f, n, f->gains, impulse.stage);
    mpc_eliminate_input(n.z, n.u, gain, impulse.g, p, impulse.w + impulse.stage * n.u);
    for (int k = impulse.stage - 1; k >= 0; k--) {
        mpc_real *const known = p;
        p = next;
        next = known;
        mpc_matvec_strided(n.s, n.z, closed_at(f, n, k), 1, n.sp, known, NULL, p);
        for (int j = 0; j < n.u; j++) impulse.w[k * n.u + j] = p[n.z + j];
    }
}

static void respond_alone(const mpc_factor *f, mpc_impulse impulse)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const mpc_pass pass = {.gains = f->gains, .force = NULL, .g = impulse.g, .impulse = impulse.stage, .open_loop = 0};
    if (!mpc_closes_loop(n)) {
        mpc_run_backward(f, &pass, impulse.w);
        return;
    }
    close_loop(f, impulse.stage - 1);
#define RESPOND(z, u) respond_sized(f, mpc_dims_for(mpc_shape_of(&f->qp), z, u), impulse)
    MPC_WITH_SIZES(RESPOND, n)
#undef RESPOND
}

/* Where rows keep changing under one factor, the passes of its settled stages come from a table. Returns whether this
 * one has. The table is made once as many have been asked for as would have paid for it. */
static int look_up_impulse(const mpc_factor *f, mpc_impulse impulse)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const int last = f->is->settled, height = mpc_pad(n.all_inputs + mpc_pad(1)), due = 2 * n.s;
    if (impulse.stage > last || (impulse.stage + 1) * n.u > n.z * impulse.stage) return 0;
    if (f->known->settled < due) {
        if (++f->known->settled < due) return 0;
        mpc_zero(n.s * height, f->by_entry);
        for (int j = 0; j < n.s; j++) {
            const mpc_impulse unit = {.stage = last, .g = f->pulses, .w = f->by_entry + j * height};
            for (int i = 0; i < n.sp; i++) f->pulses[i] = (mpc_real)(i == j);
            respond_alone(f, unit);
        }
    }
    const mpc_real *tail = f->by_entry + (last - impulse.stage) * n.u;
    mpc_matvec_strided((impulse.stage + 1) * n.u, n.s, tail, 1, height, impulse.g, NULL, impulse.w);
    return 1;
}

static void sort_latest_first(mpc_impulse *impulses, int count)
{
    for (int i = 1; i < count; i++) {
        const mpc_impulse impulse = impulses[i];
        int place = i;
        for (; place > 0 && impulses[place - 1].stage < impulse.stage; place--) impulses[place] = impulses[place - 1];
        impulses[place] = impulse;
    }
}

/* Each pass is a column of one product, which it joins at its own stage. */
static void respond_together(const mpc_factor *f, mpc_impulse *impulses, int count)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    sort_latest_first(impulses, count);
    close_loop(f, impulses[0].stage - 1);
    for (int k = impulses[0].stage, joined = 0; k >= 0; k--) {
        mpc_real *p = f->pulses + k % 2 * MPC_MOST_IMPULSES * n.sp;
        const mpc_real *known = f->pulses + (k + 1) % 2 * MPC_MOST_IMPULSES * n.sp;
        mpc_matmul(n.s, joined, n.z, closed_at(f, n, k), n.sp, known, 1, n.sp, NULL, p, n.sp);
        for (int i = 0; i < joined; i++) mpc_copy_exactly(n.u, p + i * n.sp + n.z, impulses[i].w + k * n.u);
        for (; joined < count && impulses[joined].stage == k; joined++) {
            const mpc_impulse *impulse = impulses + joined;
            const mpc_real *gain = mpc_gain(f, n, f->gains, k);
            mpc_eliminate_input(n.z, n.u, gain, impulse->g, p + joined * n.sp, impulse->w + k * n.u);
        }
    }
}

MPC_API void mpc_respond_to_impulses(const mpc_factor *f, mpc_impulse *impulses, int count)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    int left = 0;
    for (int i = 0; i < count; i++)
        if (!mpc_closes_loop(n) || !look_up_impulse(f, impulses[i])) impulses[left++] = impulses[i];
    if (mpc_closes_loop(n) && left > 2 && n.s * n.z >= WIDE_STAGE) respond_together(f, impulses, left);
    else
        for (int i = 0; i < left; i++) respond_alone(f, impulses[i]);
}

MPC_INLINE void respond_to_states_sized(const mpc_factor *f, mpc_dims n, mpc_real *g, mpc_real *w)
{
    const int moving = f->known->moving;
    int k = n.N - 1;
    for (g += k * n.sp; k >= moving; k--, g -= n.sp)
        mpc_matvec_strided(n.z, n.z, mpc_Ft(&f->qp, n, mpc_run_end(&f->qp, k) - 1), 1, n.sp, g + n.sp, g, g);
    for (; k >= 0; k--, g -= n.sp) {
        mpc_matvec_strided(n.s, n.z, closed_at(f, n, k), 1, n.sp, g + n.sp, g, g);
        for (int j = 0; j < n.u; j++) w[k * n.u + j] = g[n.z + j];
    }
}

MPC_API void mpc_respond_to_states(const mpc_factor *f, mpc_real *g, mpc_real *w)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    close_loop(f, f->known->moving - 1);
    if (f->known->moving < n.N) mpc_zero((n.N - f->known->moving) * n.u, w + f->known->moving * n.u);
#define RESPOND(z, u) respond_to_states_sized(f, mpc_dims_for(mpc_shape_of(&f->qp), z, u), g, w)
    MPC_WITH_SIZES(RESPOND, n)
#undef RESPOND
}
