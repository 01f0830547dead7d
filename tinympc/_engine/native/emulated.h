/* The core with as many lanes as some other machine has, one after the other in plain C. It solves nothing: it prepares
 * a problem for generated code, with that machine's padding. Define MPC_EMULATED, and then its ENGINE's name. */
#define MPC_DOUBLE_IO
#define MPC_API static
#include "config.h"

typedef struct {
    mpc_real lane[MPC_EMULATED];
} mpc_vec;

#define LANE_BY_LANE(name, parameters, value) \
    MPC_INLINE mpc_vec name parameters \
    { \
        mpc_vec out; \
        for (int i = 0; i < MPC_EMULATED; i++) out.lane[i] = value; \
        return out; \
    }
#define A a.lane[i]
#define B b.lane[i]
/* clang-format off */
LANE_BY_LANE(vec_load, (const mpc_real *from), from[i])
LANE_BY_LANE(vec_all, (mpc_real a), a)
LANE_BY_LANE(vec_add, (mpc_vec a, mpc_vec b), A + B)
LANE_BY_LANE(vec_sub, (mpc_vec a, mpc_vec b), A - B)
LANE_BY_LANE(vec_mul, (mpc_vec a, mpc_vec b), A * B)
LANE_BY_LANE(vec_div, (mpc_vec a, mpc_vec b), A / B)
LANE_BY_LANE(vec_min, (mpc_vec a, mpc_vec b), mpc_min(A, B))
LANE_BY_LANE(vec_max, (mpc_vec a, mpc_vec b), mpc_max(A, B))
LANE_BY_LANE(vec_abs, (mpc_vec a), mpc_abs(A))
LANE_BY_LANE(vec_sqrt, (mpc_vec a), mpc_sqrt(A))
LANE_BY_LANE(vec_fma, (mpc_vec a, mpc_vec b, mpc_vec c), A * B + c.lane[i])
LANE_BY_LANE(vec_if_above, (mpc_vec a, mpc_vec b, mpc_vec yes, mpc_vec no), A > B ? yes.lane[i] : no.lane[i])
/* clang-format on */

MPC_INLINE void vec_store(mpc_real *to, mpc_vec a)
{
    for (int i = 0; i < MPC_EMULATED; i++) to[i] = A;
}

MPC_INLINE mpc_real vec_sum(mpc_vec a)
{
    mpc_real sum = 0;
    for (int i = 0; i < MPC_EMULATED; i++) sum += A;
    return sum;
}

MPC_INLINE int vec_any_above(mpc_vec a, mpc_vec b)
{
    int bits = 0;
    for (int i = 0; i < MPC_EMULATED; i++) bits |= (A > B) << i;
    return bits;
}
#undef A
#undef B

#if defined(__GNUC__) || defined(__clang__)
#pragma GCC diagnostic ignored "-Wunused-function"
#endif
#include "all.c"
#include "nonlinear/all.c"
#include "engine.h"

const mpc_engine ENGINE = {.name = "emulated", .real_size = sizeof(mpc_real), MPC_PREPARING_CALLS(MPC_BIND_CALL)};
