/* The core in single precision, behind the same interface in doubles. */
#define MPC_FLOAT
#define MPC_DOUBLE_IO
#define MPC_API static
#include "all.c"
#include "nonlinear/all.c"
#include "mhe/all.c"
#include "engine.h"

const mpc_engine *mpc_single_engine(void)
{
    static const mpc_engine engine = MPC_ENGINE("single");
    return &engine;
}
