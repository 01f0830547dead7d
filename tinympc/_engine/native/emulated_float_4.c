/* For NEON and Helium. */
#define MPC_FLOAT
#define MPC_EMULATED 4
#define ENGINE mpc_float_4_engine
#include "emulated.h"
