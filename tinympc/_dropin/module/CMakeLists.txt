cmake_minimum_required(VERSION 3.15)
project(tinympcgen CXX)

add_library(tinympcstatic STATIC src/tiny_data.cpp tinympc/admm.cpp tinympc/tiny_api.cpp)
target_include_directories(tinympcstatic PUBLIC . tinympc)
target_compile_features(tinympcstatic PUBLIC cxx_std_11)

find_package(Eigen3 QUIET NO_MODULE)
if(TARGET Eigen3::Eigen)
    target_link_libraries(tinympcstatic PUBLIC Eigen3::Eigen)
endif()

add_executable(tiny_codegen_example src/tiny_main.cpp)
target_link_libraries(tiny_codegen_example PRIVATE tinympcstatic)
