add_executable(lease-simulation main.c scheme.c)
target_link_libraries(lease-simulation PRIVATE proxy)
# It asserts that no scheme but TTL gives a stale answer.
add_test(NAME lease-simulation COMMAND lease-simulation 0.1)
