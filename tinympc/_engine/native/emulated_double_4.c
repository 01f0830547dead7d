/* For AVX2. */
#define MPC_EMULATED 4
#define ENGINE mpc_double_4_engine
#include "emulated.h"
