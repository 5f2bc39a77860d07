add_executable(read-ahead-traces main.c referrers.c simulation.c)
target_link_libraries(read-ahead-traces PRIVATE child-proxy parent-target cli)
