# What `cmake --install` puts where. Rules and the status page are compiled into the programs.
include(GNUInstallDirs)

# One folder for all three, because `spirula up` looks for the daemons beside itself.
install(TARGETS spirula spirula-child spirula-parent)
install(PROGRAMS deploy/attach-lun TYPE SBIN RENAME spirula-attach-lun)
install(FILES deploy/sysctl.conf deploy/logrotate.conf DESTINATION ${CMAKE_INSTALL_DATADIR}/spirula)
install(FILES README.md CONTRIBUTING.md LICENSE TYPE DOC)
install(DIRECTORY docs TYPE DOC)

# The rest is made while installing, since `--prefix` may differ from the configured prefix.
configure_file(deploy/install-generated.cmake.in install-generated.cmake @ONLY)
install(SCRIPT ${CMAKE_BINARY_DIR}/install-generated.cmake)
