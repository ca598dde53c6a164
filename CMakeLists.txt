cmake_minimum_required(VERSION 3.20...4.0)
project(kronmix VERSION 0.1.0 LANGUAGES CXX)

option(KRONMIX_PYTHON "Build the Python extension" OFF)
option(KRONMIX_VECTORIZE "Use AVX2 and FMA if the building machine has them" ON)
option(KRONMIX_UNITY "Compile the sources in batches: a quicker clean build, a slower rebuild" ON)
option(KRONMIX_WERROR "Treat compiler warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

include(third_party/dependencies.cmake)
add_subdirectory(src/cpp)
