find_package(GTest REQUIRED)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp random/*.cpp)
list(FILTER support_sources EXCLUDE REGEX "/main\\.cpp$")
add_library(briljit_test_support STATIC ${support_sources})
target_link_libraries(briljit_test_support PUBLIC briljit_frontend)
target_compile_definitions(briljit_test_support PUBLIC BRILJIT_BINARY="$<TARGET_FILE:briljit>"
                           BRILJIT_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
# The tests spend their time in the product, so they are compiled for a quick build.
target_compile_options(briljit_test_support PRIVATE -O1 INTERFACE -O0)
add_dependencies(briljit_test_support briljit)

add_executable(briljit_random random/main.cpp)
target_link_libraries(briljit_random PRIVATE briljit_test_support)
