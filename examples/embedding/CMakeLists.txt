cmake_minimum_required(VERSION 3.20...4.0)
project(ingots LANGUAGES CXX)

find_package(kronmix REQUIRED)

add_executable(ingots ingots.cpp)
target_link_libraries(ingots PRIVATE kronmix::core)
