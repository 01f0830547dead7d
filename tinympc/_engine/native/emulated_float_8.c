/* For AVX2. */
#define MPC_FLOAT
#define MPC_EMULATED 8
#define ENGINE mpc_float_8_engine
#include "emulated.h"
