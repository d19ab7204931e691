cmake_minimum_required(VERSION 3.25)
project(briljit VERSION 0.3.0 LANGUAGES CXX
        DESCRIPTION "JIT-compiling virtual machine for Bril, with lightweight threads")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "The kind of build" FORCE)
endif()
option(BRILJIT_TESTS "Build the tests" ON)
option(BRILJIT_FUZZERS "Build the libFuzzer targets; needs clang" OFF)
option(BRILJIT_WERROR "Treat warnings as errors" OFF)
set(BRILJIT_SANITIZE "" CACHE STRING "What to pass to -fsanitize=")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
# Compiled code finds fields by offsetof, in classes that are not standard-layout. Frame pointers
# give perf its call graphs, and floats must be rounded after every operation.
add_compile_options(-Wall -Wextra -Werror=switch -Wno-invalid-offsetof -fno-omit-frame-pointer -ffp-contract=off
                    -ffile-prefix-map=${PROJECT_SOURCE_DIR}/= $<$<BOOL:${BRILJIT_WERROR}>:-Werror>)
# Some distributions turn on shadow stacks and landing pads, but compiled code switches stacks and
# jumps to return addresses.
if(CMAKE_SYSTEM_NAME STREQUAL Linux AND CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|amd64)$")
  set(other_back_end a64)
  add_compile_options(-fcf-protection=none)
elseif(CMAKE_SYSTEM_NAME STREQUAL Linux AND CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
  set(other_back_end x64)
  add_compile_options(-mbranch-protection=none -fsigned-char -Wno-psabi)
else()
  message(FATAL_ERROR "briljit needs Linux on x86-64 or AArch64. Elsewhere, use its Dockerfile.")
endif()
if(BRILJIT_SANITIZE)
  add_compile_options(-fsanitize=${BRILJIT_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${BRILJIT_SANITIZE})
endif()
if(BRILJIT_FUZZERS)
  add_compile_options(-fsanitize=fuzzer-no-link)
endif()

include(packaging/dependencies.cmake)

# Makes a folder's sources a library.
function(add_folder name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${name}/*.cpp)
  list(FILTER sources EXCLUDE REGEX "/(main|${other_back_end}/[^/]*)\\.cpp$")
  add_library(briljit_${name} STATIC ${sources})
  target_include_directories(briljit_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(briljit_${name} ${ARGN})
endfunction()

add_folder(base PUBLIC Threads::Threads fmt::fmt briljit_boost briljit_utf8)
add_folder(frontend PUBLIC briljit_base PRIVATE simdjson::simdjson)
add_folder(heap PUBLIC briljit_base)
add_folder(sched PUBLIC briljit_base PRIVATE TBB::tbb)
add_folder(examine PUBLIC briljit_base)
add_folder(jit PUBLIC briljit_frontend briljit_heap briljit_sched PRIVATE asmjit::asmjit)
add_folder(vm PUBLIC briljit_jit briljit_examine PRIVATE briljit_protozero)
# A switch between fibers reads fields that were just written singly; a paired load would stall.
target_compile_options(briljit_vm PRIVATE -fno-tree-slp-vectorize)
# GCC would merge the ends of the interpreter's handlers, which adds a jump to most of them.
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  set_source_files_properties(vm/interpreter/interpreter.cpp PROPERTIES COMPILE_OPTIONS -fno-crossjumping)
endif()

# Parsing the standard headers again for each file would double the build time.
target_precompile_headers(briljit_heap PRIVATE <algorithm> <array> <atomic> <deque> <functional> <map>
                          <memory> <mutex> <optional> <span> <stdexcept> <string> <unordered_map> <vector>
                          <boost/container/small_vector.hpp> <fmt/core.h>)
foreach(name frontend sched examine jit vm)
  target_precompile_headers(briljit_${name} REUSE_FROM briljit_heap)
endforeach()

add_executable(briljit vm/command/main.cpp)
set(version ${PROJECT_VERSION})
if(BRILJIT_SANITIZE)
  string(APPEND version " (sanitized: ${BRILJIT_SANITIZE})")
endif()
target_compile_definitions(briljit PRIVATE BRILJIT_VERSION="${version}")
target_link_libraries(briljit PRIVATE briljit_vm)

find_program(BRILJIT_PYTHON python3 HINTS /usr/bin REQUIRED DOC "Python 3.10 or later, for py2bril")
# Makes a launcher that finds the Python packages in `python_folder`, relative to itself.
function(add_launcher path python_folder)
  configure_file(${PROJECT_SOURCE_DIR}/packaging/py2bril.in ${path} @ONLY)
endfunction()
add_launcher(py2bril ${PROJECT_SOURCE_DIR}/frontend)
add_subdirectory(bench)

include(packaging/install.cmake)

if(BRILJIT_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
