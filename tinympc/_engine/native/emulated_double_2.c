/* For NEON. */
#define MPC_EMULATED 2
#define ENGINE mpc_double_2_engine
#include "emulated.h"
