# A toolchain for ARM Cortex-M:
#     cmake -B build --toolchain arm-none-eabi.cmake -DCORTEX=m4f
# CORTEX is m0plus, m3, m4f, m7 (single-precision FPU), m7dp (double-precision FPU), m33, or m55 (with Helium; for the M85 too).
set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_SYSTEM_PROCESSOR arm)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
set(CMAKE_CXX_COMPILER arm-none-eabi-g++)
set(CMAKE_ASM_COMPILER arm-none-eabi-gcc)

# A test program could not link without a board's start-up code.
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
set(CMAKE_TRY_COMPILE_PLATFORM_VARIABLES CORTEX)

set(CORTEX m4f CACHE STRING "The core: m0plus, m3, m4f, m7, m7dp, m33 or m55")
set(cortex_m0plus "-mcpu=cortex-m0plus -mfloat-abi=soft")
set(cortex_m3 "-mcpu=cortex-m3 -mfloat-abi=soft")
set(cortex_m4f "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16")
set(cortex_m7 "-mcpu=cortex-m7 -mfloat-abi=hard -mfpu=fpv5-sp-d16")
set(cortex_m7dp "-mcpu=cortex-m7 -mfloat-abi=hard -mfpu=fpv5-d16")
set(cortex_m33 "-mcpu=cortex-m33 -mfloat-abi=hard -mfpu=fpv5-sp-d16")
set(cortex_m55 "-mcpu=cortex-m55 -mfloat-abi=hard")
if(NOT DEFINED cortex_${CORTEX})
  message(FATAL_ERROR "CORTEX is \"${CORTEX}\"; expected m0plus, m3, m4f, m7, m7dp, m33 or m55.")
endif()

# These flags are read once, so another core needs another build folder.
if(DEFINED CONFIGURED_CORTEX AND NOT CONFIGURED_CORTEX STREQUAL CORTEX)
  message(FATAL_ERROR "This build folder is for ${CONFIGURED_CORTEX}; use a new one for ${CORTEX}.")
endif()
set(CONFIGURED_CORTEX ${CORTEX} CACHE INTERNAL "")

foreach(language C CXX ASM)
  set(CMAKE_${language}_FLAGS_INIT "-mthumb ${cortex_${CORTEX}} -ffunction-sections -fdata-sections")
endforeach()
set(CMAKE_EXE_LINKER_FLAGS_INIT "--specs=nano.specs -Wl,--gc-sections")

set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
