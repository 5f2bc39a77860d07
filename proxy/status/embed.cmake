# Builds the status page into the daemons: each file becomes a list of bytes for a C initialiser.
# Editing one makes the next build run this again.
set(embedded ${CMAKE_BINARY_DIR}/embedded)
file(GLOB page_files CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/page/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page_files})
foreach(page_file ${page_files})
  cmake_path(GET page_file FILENAME page_name)
  file(READ ${page_file} page_bytes HEX)
  string(REGEX REPLACE "(..)" "0x\\1," page_bytes "${page_bytes}")
  file(CONFIGURE OUTPUT ${embedded}/${page_name}.inc CONTENT "${page_bytes}\n")
endforeach()
target_include_directories(proxy PRIVATE ${embedded})
