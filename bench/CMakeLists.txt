# Compiles each Python benchmark to Bril's text, in the same place under the build folder.
file(GLOB compiler CONFIGURE_DEPENDS ../frontend/py2bril/*.py ../frontend/bril/library.py)
file(GLOB libraries CONFIGURE_DEPENDS lib/*.py)
file(GLOB outputs CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */*.out)
foreach(output ${outputs})
  string(REGEX REPLACE "\\.out$" "" name ${output})
  # A program that reads a file imports the one that generates its data.
  string(REGEX REPLACE "_file$" "" imported ${name})
  if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/${name}.py)
    cmake_path(GET name PARENT_PATH group)
    file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/${group})
    add_custom_command(OUTPUT ${name}.bril DEPENDS ${name}.py ${imported}.py ${libraries} ${compiler}
                       COMMAND ${PROJECT_BINARY_DIR}/py2bril --text ${CMAKE_CURRENT_SOURCE_DIR}/${name}.py -o ${name}.bril)
    list(APPEND programs ${name}.bril)
  endif()
endforeach()
add_custom_target(bench_programs ALL DEPENDS ${programs})
