find_package(GTest REQUIRED)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp random/*.cpp)
list(FILTER support_sources EXCLUDE REGEX "/(main|headers)\\.cpp$")
add_library(briljit_test_support STATIC ${support_sources})
target_link_libraries(briljit_test_support PUBLIC briljit_frontend)
target_compile_definitions(briljit_test_support PUBLIC BRILJIT_BINARY="$<TARGET_FILE:briljit>"
                           BRILJIT_SOURCE_DIR="${PROJECT_SOURCE_DIR}" BRILJIT_BUILD_DIR="${PROJECT_BINARY_DIR}")
# The tests spend their time in the product, so they are compiled for a quick build.
target_compile_options(briljit_test_support PRIVATE -O1 INTERFACE -O0)
add_dependencies(briljit_test_support briljit bench_programs)

add_executable(briljit_random random/main.cpp)
target_link_libraries(briljit_random PRIVATE briljit_test_support)

include(GoogleTest)
add_library(briljit_test_headers OBJECT support/headers.cpp)
target_link_libraries(briljit_test_headers PUBLIC briljit_test_support GTest::gmock)
target_precompile_headers(briljit_test_headers PRIVATE <filesystem> <fstream> <random> <gmock/gmock.h>)

# Makes a folder's sources one test program.
function(add_tests name)
  file(GLOB sources CONFIGURE_DEPENDS ${name}/*.cpp)
  list(FILTER sources EXCLUDE REGEX "/${other_back_end}_[^/]*$")
  add_executable(${name}_tests ${sources})
  target_link_libraries(${name}_tests PRIVATE briljit_test_support GTest::gmock_main ${ARGN})
  target_precompile_headers(${name}_tests REUSE_FROM briljit_test_headers)
  gtest_discover_tests(${name}_tests TEST_PREFIX ${name}. NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST)
endfunction()

add_tests(base)
add_tests(frontend)
add_tests(heap briljit_heap)
add_tests(sched briljit_sched)
add_tests(examine briljit_examine)
add_tests(jit briljit_jit)
add_tests(vm briljit_vm)
add_tests(product simdjson::simdjson)

add_library(frame_sampler MODULE preload/frame_sampler.cpp)

add_test(NAME model COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/model/check)
function(add_python_test name script)
  add_test(NAME ${name} COMMAND ${BRILJIT_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/${script} ${ARGN})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "BRILJIT=$<TARGET_FILE:briljit>;PY2BRIL=${PROJECT_BINARY_DIR}/py2bril")
endfunction()
add_python_test(bench bench/test_bench.py)
foreach(suite Agreement Library Errors Manual)
  add_python_test(py2bril.${suite} py2bril/test_py2bril.py ${suite})
endforeach()

if(BRILJIT_FUZZERS)
  foreach(target text json lowering)
    add_executable(fuzz_${target} fuzz/fuzz.cpp)
    target_compile_definitions(fuzz_${target} PRIVATE FUZZ_TARGET=${target})
    target_link_libraries(fuzz_${target} PRIVATE briljit_jit -fsanitize=fuzzer)
  endforeach()
endif()
