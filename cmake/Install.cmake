# `cmake --install` and `cpack`.
include(CMakePackageConfigHelpers)

# Installed as a shared library that shows only the public interface, so that its users need none of our dependencies.
file(GENERATE OUTPUT empty.cpp CONTENT "")
add_library(bfda_shared SHARED ${PROJECT_BINARY_DIR}/empty.cpp)
target_link_libraries(bfda_shared PRIVATE "$<LINK_LIBRARY:WHOLE_ARCHIVE,bfda>")
target_link_options(bfda_shared PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/packaging/libbfda.map")
target_include_directories(bfda_shared INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(bfda_shared PUBLIC cxx_std_20)
set_target_properties(bfda_shared PROPERTIES OUTPUT_NAME bfda EXPORT_NAME bfda VERSION ${PROJECT_VERSION}
                      SOVERSION ${PROJECT_VERSION} EXPORT_COMPILE_COMMANDS OFF)

set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/bfda)
install(TARGETS bfda_shared EXPORT bfda COMPONENT main)
install(TARGETS bfda_program COMPONENT main)
install(EXPORT bfda NAMESPACE bfda:: FILE bfdaConfig.cmake DESTINATION ${config_dir} COMPONENT main)
write_basic_package_version_file(bfdaConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/bfdaConfigVersion.cmake DESTINATION ${config_dir} COMPONENT main)
install(DIRECTORY include/bfda TYPE INCLUDE COMPONENT main)
install(DIRECTORY src/matlab examples DESTINATION ${CMAKE_INSTALL_DATADIR}/bfda COMPONENT main)
install(DIRECTORY docs TYPE DOC COMPONENT main)
install(FILES README.md TYPE DOC COMPONENT main)
install(FILES LICENSE TYPE DOC RENAME copyright COMPONENT main)
add_custom_command(OUTPUT bfda.1 DEPENDS bfda_program packaging/bfda.1.in cmake/ManualPage.cmake
  COMMAND ${CMAKE_COMMAND} -DPROGRAM=$<TARGET_FILE:bfda_program> -DTEMPLATE=${PROJECT_SOURCE_DIR}/packaging/bfda.1.in
          -DOUTPUT=${PROJECT_BINARY_DIR}/bfda.1 -P ${PROJECT_SOURCE_DIR}/cmake/ManualPage.cmake)
add_custom_target(bfda_manual_page ALL DEPENDS bfda.1)
install(FILES ${PROJECT_BINARY_DIR}/bfda.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 COMPONENT main)
install(FILES packaging/completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME bfda
        COMPONENT main)

# Packages of their own, so that the main one depends on neither MPI nor NVIDIA's libraries.
if(TARGET bfda_mpi)
  install(TARGETS bfda_mpi COMPONENT mpi)
endif()
if(TARGET bfda_cuda)
  install(TARGETS bfda_cuda LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR}/bfda COMPONENT cuda)
endif()

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The BFDA authors" CACHE STRING "The Debian package's maintainer")
set(CPACK_PACKAGE_DESCRIPTION "Smooths noisy curves and estimates their mean and covariance, with credible bands.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_MAIN_PACKAGE_NAME bfda)
set(CPACK_DEBIAN_MAIN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_MPI_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_MPI_PACKAGE_DEPENDS "bfda (= ${PROJECT_VERSION}), openmpi-bin")
set(CPACK_DEBIAN_CUDA_PACKAGE_DEPENDS "bfda (= ${PROJECT_VERSION})")
set(toolkit ${CUDAToolkit_VERSION_MAJOR}-${CUDAToolkit_VERSION_MINOR})
set(CPACK_DEBIAN_CUDA_PACKAGE_RECOMMENDS "libcublas-${toolkit}, libcusolver-${toolkit}")
include(CPack)
