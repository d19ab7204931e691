# `cmake --install`, and the .deb that `cpack` makes of it.
include(GNUInstallDirs)
install(TARGETS briljit)

set(BRILJIT_PYTHON_DIR lib/python3/dist-packages CACHE STRING "Where the Python packages go, under the prefix")
cmake_path(RELATIVE_PATH BRILJIT_PYTHON_DIR BASE_DIRECTORY ${CMAKE_INSTALL_BINDIR} OUTPUT_VARIABLE from_launcher)
add_launcher(installed/py2bril ${from_launcher})
install(PROGRAMS ${PROJECT_BINARY_DIR}/installed/py2bril TYPE BIN)
install(DIRECTORY frontend/py2bril frontend/bril DESTINATION ${BRILJIT_PYTHON_DIR} PATTERN __pycache__ EXCLUDE)

# The harness finds the suite's programs beside its own folder.
set(bench_folder ${CMAKE_INSTALL_DATADIR}/briljit/bench)
cmake_path(RELATIVE_PATH bench_folder BASE_DIRECTORY ${CMAKE_INSTALL_BINDIR} OUTPUT_VARIABLE to_bench)
configure_file(packaging/briljit-bench.in installed/briljit-bench @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/installed/briljit-bench TYPE BIN)
install(DIRECTORY bench/ DESTINATION ${bench_folder} REGEX "/bench/([^/]*\\.(py|txt)|latency)$" EXCLUDE
        PATTERN __pycache__ EXCLUDE)

# Debian wants these compressed, with no time in them.
function(install_compressed source name folder)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
  execute_process(COMMAND gzip -9n INPUT_FILE ${PROJECT_SOURCE_DIR}/${source}
                  OUTPUT_FILE ${PROJECT_BINARY_DIR}/${name}.gz COMMAND_ERROR_IS_FATAL ANY)
  install(FILES ${PROJECT_BINARY_DIR}/${name}.gz DESTINATION ${folder})
endfunction()
install_compressed(packaging/briljit.1 briljit.1 ${CMAKE_INSTALL_MANDIR}/man1)
install_compressed(packaging/py2bril.1 py2bril.1 ${CMAKE_INSTALL_MANDIR}/man1)
install_compressed(packaging/briljit-bench.1 briljit-bench.1 ${CMAKE_INSTALL_MANDIR}/man1)
install_compressed(packaging/changelog changelog ${CMAKE_INSTALL_DOCDIR})
install(FILES packaging/briljit.bash RENAME briljit
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES LICENSE RENAME copyright DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY docs examples DESTINATION ${CMAKE_INSTALL_DOCDIR})

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR})
set(CPACK_PACKAGE_DESCRIPTION "It runs what the reference interpreter runs, with the same checks,
at close to the speed of compiled C. py2bril compiles a subset of Python
to Bril, and briljit-bench runs experiments.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
# The format needs an address, and the project has none. Pass -D to cpack to give yours.
set(CPACK_DEBIAN_PACKAGE_MAINTAINER "The briljit contributors <maintainers@briljit.invalid>")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_PACKAGE_SECTION devel)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "python3 (>= 3.10), time")
# dpkg can work out the dependencies only from the host's libraries. Debian names a library's package
# after its soname, and has the same versions for every architecture.
if(CMAKE_CROSSCOMPILING)
  set(CPACK_DEBIAN_PACKAGE_ARCHITECTURE arm64)
  execute_process(COMMAND dpkg-query -W -f "\${source:Upstream-Version}" libc6-dev
                  OUTPUT_VARIABLE libc_version)
  string(REGEX MATCH "^[0-9]+" gcc_version ${CMAKE_CXX_COMPILER_VERSION})
  string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS ", libc6 (>= ${libc_version}), libgcc-s1, libstdc++6 (>= ${gcc_version})")
  foreach(library simdjson::simdjson fmt::fmt TBB::tbb)
    get_target_property(configuration ${library} IMPORTED_CONFIGURATIONS)
    get_target_property(soname ${library} IMPORTED_SONAME_${configuration})
    string(REPLACE ".so." "" package ${soname})
    string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS ", ${package}")
  endforeach()
else()
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
endif()
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "linux-perf, golang-go, graphviz, g++, libtbb-dev, libgc-dev")
include(CPack)
