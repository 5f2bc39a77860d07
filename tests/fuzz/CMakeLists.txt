# Each NAME_fuzz.c is a libFuzzer program. They link the parsers alone, not their whole folders,
# which would take three times as long to build.
set(patterns blockstore/*.c blockstore/format/*.c blockstore/index/*.c blockstore/io/*.c
    blockstore/reader/*.c proxy/http/*.c proxy/policy/*.c)
list(TRANSFORM patterns PREPEND ${PROJECT_SOURCE_DIR}/)
file(GLOB parsers CONFIGURE_DEPENDS ${patterns})
foreach(source blockstore/replacement/settings icp/message proxy/control/companion_note
        proxy/control/message proxy/control/uses proxy/purge/entry proxy/purge/list
        proxy/storage/file_type proxy/storage/object proxy/storage/object_record
        cli/common/log_line cli/common/log_reader)
  list(APPEND parsers ${PROJECT_SOURCE_DIR}/${source}.c)
endforeach()
add_library(parsers STATIC fuzz.c ${parsers})
target_include_directories(parsers PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(parsers PUBLIC base PkgConfig::zlib)

file(GLOB targets CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_fuzz.c)
foreach(source ${targets})
  string(REGEX REPLACE "(.*)_fuzz\\.c" "fuzz-\\1" name ${source})
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE parsers)
  target_link_options(${name} PRIVATE -fsanitize=fuzzer)
endforeach()
