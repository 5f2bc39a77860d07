add_executable(store-scale main.c metered_device.c)
target_link_libraries(store-scale PRIVATE blockstore)
