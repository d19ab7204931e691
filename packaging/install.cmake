# `cmake --install`, and the .deb that `cpack` makes of it.
include(GNUInstallDirs)
install(TARGETS briljit)
install(FILES packaging/briljit.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES packaging/briljit.bash RENAME briljit
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES LICENSE RENAME copyright DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY docs examples DESTINATION ${CMAKE_INSTALL_DOCDIR})

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR})
set(CPACK_PACKAGE_DESCRIPTION "It runs what the reference interpreter runs, with the same checks,
at close to the speed of compiled C.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_MAINTAINER "The briljit contributors")
set(CPACK_DEBIAN_PACKAGE_SECTION devel)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# It is loaded late, so its package is not found with the others.
get_target_property(simdjson_build simdjson::simdjson IMPORTED_CONFIGURATIONS)
get_target_property(simdjson_library simdjson::simdjson IMPORTED_SONAME_${simdjson_build})
string(REPLACE ".so." "" CPACK_DEBIAN_PACKAGE_DEPENDS "${simdjson_library}")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS linux-perf)
include(CPack)
